"""Stored runs and decoders may name a shipped plugin by the `module:Class` that it had in a release."""

from pathlib import Path

import pytest

from eegdg.config import yaml_io
from eegdg.config.load import load_config
from eegdg.config.registry import entry_points
from eegdg.config.stored import present_name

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
losses cross_entropy eegdg_methods.losses.cross_entropy:CrossEntropy
losses curriculum eegdg_methods.losses.curriculum:Curriculum
losses ensemble_distillation eegdg_methods.losses.ensemble_distillation:EnsembleDistillation
losses coral eegdg_methods.losses.coral:Coral
losses instance_contrast eegdg_methods.losses.instance_contrast:InstanceContrast
losses teacher_mse eegdg_methods.losses.teacher_mse:TeacherMSE
losses domain_adversarial eegdg_methods.losses.domain_adversarial:DomainAdversarial
losses domain_mixup eegdg_methods.losses.domain_mixup:DomainMixup
losses contrastive eegdg_methods.losses.contrastive:Contrastive
losses pairwise_rank eegdg_methods.losses.pairwise_rank:PairwiseRank
losses dann eegdg_methods.losses.dann:DANN
losses mmd eegdg_methods.losses.mmd:MMD
losses rsc eegdg_methods.losses.rsc:RSC
losses vrex eegdg_methods.losses.vrex:VREx
losses groupdro eegdg_methods.losses.groupdro:GroupDRO
losses mcc eegdg_methods.losses.mcc:MCC
losses reconstruction eegdg_methods.losses.reconstruction:Reconstruction
losses triplet eegdg_methods.losses.triplet:Triplet
losses joint_adversarial eegdg_methods.losses.joint_adversarial:JointAdversarial
transforms covmix eegdg_methods.transforms.covmix:CovMix
transforms recombine eegdg_methods.transforms.recombine:Recombine
transforms spectral_transfer eegdg_methods.transforms.spectral_transfer:SpectralTransfer
transforms signal_mixture eegdg_methods.transforms.signal_mixture:SignalMixture
transforms mixup eegdg_methods.transforms.mixup:Mixup
transforms mixstyle eegdg_methods.transforms.mixstyle:MixStyle
transforms mirror eegdg_methods.transforms.mirror:Mirror
transforms time_shift eegdg_methods.transforms.time_shift:TimeShift
transforms channel_dropout eegdg_methods.transforms.channel_dropout:ChannelDropout
transforms time_mask eegdg_methods.transforms.time_mask:TimeMask
transforms second_view eegdg_methods.transforms.second_view:SecondView
transforms phase_surrogate eegdg_methods.transforms.phase_surrogate:PhaseSurrogate
preprocessors riemannian eegdg_methods.preprocessors.alignment:RiemannianAlignment
preprocessors euclidean eegdg_methods.preprocessors.alignment:EuclideanAlignment
preprocessors band_alignment eegdg_methods.preprocessors.band_alignment:BandAlignment
preprocessors trial_whitening eegdg_methods.preprocessors.band_alignment:TrialWhitening
preprocessors phase eegdg_methods.preprocessors.phase:Phase
preprocessors amplitude eegdg_methods.preprocessors.amplitude:Amplitude
preprocessors band_power eegdg_methods.preprocessors.band_power:BandPower
preprocessors fisher_select eegdg_methods.preprocessors.fisher_select:FisherSelect
preprocessors standardise eegdg_methods.preprocessors.standardise:Standardise
preprocessors resample eegdg.decoding.resample:Resample
preprocessors damp_artefacts eegdg_methods.preprocessors.damp_artefacts:DampArtefacts
updates mldg eegdg_methods.updates.mldg:MLDG
updates andmask eegdg_methods.updates.andmask:ANDMask
adapters running_alignment eegdg_methods.adapters.running_alignment:RunningAlignment
adapters adabn eegdg_methods.adapters.adabn:AdaBN
adapters tent eegdg_methods.adapters.tent:Tent
adapters centre_logits eegdg_methods.adapters.centre_logits:CentreLogits
adapters mirror_average eegdg_methods.adapters.mirror_average:MirrorAverage
models min2net eegdg.models.min2net:MIN2Net
models spdnet eegdg.models.spd.spdnet:SPDNet
models tsmnet eegdg.models.spd.tsmnet:TSMNet
models braindecode eegdg.models.wrappers.from_braindecode:Braindecode
models tensor_cspnet eegdg.models.spd.tensor_cspnet:TensorCSPNet
models tangent_space eegdg_methods.models.tangent_space:TangentSpace
models multiscale eegdg_methods.models.multiscale:Multiscale
models mdm eegdg_methods.models.mdm:MDM
models csp eegdg_methods.models.csp:CSP
models fbcsp eegdg_methods.models.fbcsp:FBCSP
models ccsp eegdg_methods.models.ccsp:CCSP
models xdawn eegdg_methods.models.xdawn:Xdawn
models shrinkage_lda eegdg_methods.models.shrinkage_lda:ShrinkageLDA
models erp eegdg_methods.models.erp:ERP
models cca eegdg_methods.models.cca:CCA
models fbcca eegdg_methods.models.cca:FBCCA
models trca eegdg_methods.models.trca:TRCA
models ssvep eegdg_methods.models.ssvep:SSVEP
models spectral eegdg_methods.models.spectral:Spectral
"""


@pytest.mark.parametrize("line", RELEASED.strip().splitlines())
def test_a_released_path_gives_the_registered_class(line):
    group, name, path = line.split()
    assert present_name(path) in (name, entry_points(group)[name][0].value)


def test_other_names_stay_as_they_are():
    for name in ("coral", "my_lab:Coral", "eegdg_lab.models:EEGNet", "eegdg.nowhere:Nothing", "C:/eegdg.a:b"):
        assert present_name(name) == name


def test_a_stored_config_that_names_moved_modules_is_read():
    stored = yaml_io.read(Path(__file__).parents[1] / "fixtures/release-2/run/config.yaml")
    stored["data"] = {"name": "eegdg.data.datasets.files:Files", "path": "study"}
    stored["losses"] = {"eegdg_methods.mmd:MMD": {}}
    config = load_config([stored])
    assert (config["data"]["name"], config["losses"]) == ("files", {"mmd": {"weight": 1.0}})
