"""Configs and decoders may name a shipped plugin by the `module:Class` that it had in version 0.1.0."""

from importlib.util import find_spec

import pytest

from eegdg.core.registry import resolve

RELEASED = """
losses cross_entropy eegdg_methods.cross_entropy:CrossEntropy
losses curriculum eegdg_methods.curriculum:Curriculum
losses ensemble_distillation eegdg_methods.ensemble_distillation:EnsembleDistillation
losses coral eegdg_methods.coral:Coral
losses teacher_mse eegdg_methods.teacher_mse:TeacherMSE
losses domain_adversarial eegdg_methods.domain_adversarial:DomainAdversarial
losses domain_mixup eegdg_methods.domain_mixup:DomainMixup
losses contrastive eegdg_methods.contrastive:Contrastive
losses pairwise_rank eegdg_methods.pairwise_rank:PairwiseRank
losses dann eegdg_methods.dann:DANN
losses mmd eegdg_methods.mmd:MMD
losses rsc eegdg_methods.rsc:RSC
losses vrex eegdg_methods.vrex:VREx
losses groupdro eegdg_methods.groupdro:GroupDRO
losses mcc eegdg_methods.mcc:MCC
transforms covmix eegdg_methods.covmix:CovMix
transforms recombine eegdg_methods.recombine:Recombine
transforms spectral_transfer eegdg_methods.spectral_transfer:SpectralTransfer
transforms signal_mixture eegdg_methods.signal_mixture:SignalMixture
transforms mixup eegdg_methods.mixup:Mixup
transforms mixstyle eegdg_methods.mixstyle:MixStyle
transforms mirror eegdg_methods.mirror:Mirror
transforms time_shift eegdg_methods.time_shift:TimeShift
transforms channel_dropout eegdg_methods.channel_dropout:ChannelDropout
preprocessors riemannian eegdg_methods.alignment:RiemannianAlignment
preprocessors euclidean eegdg_methods.alignment:EuclideanAlignment
preprocessors band_alignment eegdg_methods.band_alignment:BandAlignment
preprocessors trial_whitening eegdg_methods.band_alignment:TrialWhitening
preprocessors phase eegdg_methods.phase:Phase
preprocessors amplitude eegdg_methods.amplitude:Amplitude
preprocessors band_power eegdg_methods.band_power:BandPower
preprocessors fisher_select eegdg_methods.fisher_select:FisherSelect
preprocessors standardise eegdg_methods.standardise:Standardise
updates mldg eegdg_methods.mldg:MLDG
updates andmask eegdg_methods.andmask:ANDMask
adapters running_alignment eegdg_methods.running_alignment:RunningAlignment
adapters adabn eegdg_methods.adabn:AdaBN
adapters tent eegdg_methods.tent:Tent
adapters mirror_average eegdg_methods.mirror_average:MirrorAverage
models eegnet eegdg.models.eegnet:EEGNet
models shallow eegdg.models.shallow:Shallow
models deep eegdg.models.deep:Deep
models mlp eegdg.models.mlp:MLP
models spdnet eegdg.models.spdnet:SPDNet
models tsmnet eegdg.models.tsmnet:TSMNet
models braindecode eegdg.models.from_braindecode:Braindecode
models tensor_cspnet eegdg.models.tensor_cspnet:TensorCSPNet
models tangent_space eegdg_methods.tangent_space:TangentSpace
models multiscale eegdg_methods.multiscale:Multiscale
models mdm eegdg_methods.mdm:MDM
models csp eegdg_methods.csp:CSP
models fbcsp eegdg_methods.fbcsp:FBCSP
models ccsp eegdg_methods.ccsp:CCSP
datasets simulated eegdg.data.datasets.simulated:Simulated
datasets physionet eegdg.data.datasets.physionet:Physionet
datasets files eegdg.data.datasets.files:Files
datasets combined eegdg.data.datasets.combined:Combined
datasets moabb eegdg.data.datasets.from_moabb:Moabb
datasets bnci2014_001 eegdg.data.datasets.motor_imagery:BNCI2014001
datasets bnci2014_004 eegdg.data.datasets.motor_imagery:BNCI2014004
datasets lee2019_mi eegdg.data.datasets.motor_imagery:Lee2019MI
datasets cho2017 eegdg.data.datasets.motor_imagery:Cho2017
datasets shin2017a eegdg.data.datasets.motor_imagery:Shin2017A
datasets deap eegdg.data.datasets.deap:DEAP
datasets seed eegdg.data.datasets.seed:SEED
protocols cross_subject eegdg.protocols.cross_subject:CrossSubject
protocols cross_session eegdg.protocols.cross_session:CrossSession
protocols within_subject eegdg.protocols.within_subject:WithinSubject
protocols cross_dataset eegdg.protocols.cross_dataset:CrossDataset
"""


@pytest.mark.parametrize("line", RELEASED.strip().splitlines())
def test_a_released_path_gives_the_registered_class(line):
    group, name, path = line.split()
    if name == "tensor_cspnet" and not find_spec("spd_learn"):
        pytest.skip("needs spd_learn")
    assert resolve(group, path) is resolve(group, name)
