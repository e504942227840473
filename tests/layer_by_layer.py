"""The convolutional models as their papers draw them, from torch's own layers: what fast paths must equal.

Each function takes one of our models and gives a `Reference` with its weights, for tests and benchmarks.
"""

import copy

import torch
from torch import nn
from torch.nn.utils.parametrize import register_parametrization


class MaxNorm(nn.Module):
    def __init__(self, limit):
        super().__init__()
        self.limit = limit

    def forward(self, weight):
        return weight.renorm(2, 0, self.limit)


class Apply(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


class Reference(nn.Module):
    """`twins` maps each name in our model's state to the tensors here that hold it, one per member."""

    def __init__(self, model):
        super().__init__()
        self.state, self.twins = model.state_dict(), {}
        self.input_dropout, self.members = nn.Identity(), nn.ModuleList()

    def forward(self, x):
        x = self.input_dropout(x.unsqueeze(1))
        features = torch.stack([member(x) for member in self.members], 1)
        return self.head(features).mean(1)

    def link(self, name, tensor):
        twins = self.twins.setdefault(name, [])
        source = self.state[name]
        part = source.reshape(-1, *tensor.shape)[len(twins) if source.ndim else 0]
        tensor.data = part.clone()
        twins.append(tensor)

    def layer(self, name, layer):
        for key, tensor in layer.state_dict(keep_vars=True).items():
            self.link(f"{name}.{key}", tensor)
        return layer

    def conv(self, name, *sizes, max_norm=None, bias=None, **options):
        layer = nn.Conv2d(*sizes, bias=bias is not None, **options)
        self.link(name, layer.weight)
        if bias:
            self.link(bias, layer.bias)
        return layer if max_norm is None else register_parametrization(layer, "weight", MaxNorm(max_norm))


# Written out from the papers, not read from the models.
EEGNETS = {
    "stock": {"pool": nn.AvgPool2d, "eps": 1e-3, "momentum": 0.01},
    "ensemble": {"pool": nn.MaxPool2d, "eps": 1e-3, "momentum": 0.1},
    "covmix": {"pool": nn.MaxPool2d, "eps": 1e-3, "momentum": 0.1},
    "knife": {"pool": nn.AvgPool2d, "eps": 1e-5, "momentum": 0.1},
}


def eegnet(model, variant):
    net, paper = Reference(model), EEGNETS[variant]
    filters, (width, channels) = len(model.temporal) // model.members, model.spatial_filters().shape[1:]
    (first, second), pools = model.design.kernels, model.design.pools

    def norm(name, maps):
        return net.layer(name, nn.BatchNorm2d(maps, paper["eps"], paper["momentum"]))

    def along_time(name, maps_in, maps, lags):
        padding = 0 if variant == "knife" else (0, lags // 2)
        return net.conv(name, maps_in, maps, (1, lags), padding=padding, groups=maps_in)

    if model.input_dropout.p:
        net.input_dropout = nn.Dropout(model.input_dropout.p)
    for _ in range(model.members):
        layers = [along_time("temporal", 1, filters, first)]
        if variant in ("stock", "knife"):
            layers.append(norm("temporal_norm", filters))
        layers.append(net.conv("spatial", filters, width, (channels, 1), groups=filters, max_norm=1))
        pool, activation = [paper["pool"]((1, pools[0]))], [norm("spatial_norm", width), nn.ELU()]
        layers += pool + activation if model.pool_first else activation + pool
        layers += [
            nn.Dropout(model.dropout.p),
            along_time("depthwise", width, width, second),
            net.conv("pointwise", width, width, 1),
            norm("separable_norm", width),
            nn.ReLU() if variant == "ensemble" else nn.ELU(),
            paper["pool"]((1, pools[1])),
        ]
        if variant in ("stock", "knife"):
            layers.append(nn.Dropout(model.dropout.p))
        net.members.append(nn.Sequential(*layers, nn.Flatten()))
    net.head = nn.Sequential()
    for i, layer in enumerate(model.hidden):
        net.head.extend([net.layer(f"hidden.{i}", copy.deepcopy(layer)), nn.ReLU()])
    net.head.append(net.layer("classifier", copy.deepcopy(model.classifier)))
    return net


def shallow(model):
    net = Reference(model)
    layers = [
        *_two_convolutions(net, model.stem),
        net.layer("norm", nn.BatchNorm2d(len(model.stem.bias))),
        Apply(torch.square),
        nn.AvgPool2d((1, 5 * model.stride), (1, model.stride)),
        Apply(lambda x: x.clamp(min=1e-6).log()),
        nn.Dropout(model.dropout.p),
        nn.Flatten(),
        net.layer("embedding", copy.deepcopy(model.embedding)),
    ]
    net.members.append(nn.Sequential(*layers))
    net.head = net.layer("classifier", copy.deepcopy(model.classifier))
    return net


def deep(model):
    net = Reference(model)
    layers, maps = _two_convolutions(net, model.stem), len(model.stem.bias)
    lags = model.convolutions[0].shape[3]
    for block in range(4):
        if block:
            name, maps = f"convolutions.{block - 1}", 2 * maps
            layers.append(nn.Dropout(model.dropout.p))
            layers.append(net.conv(name, maps // 2, maps, (1, lags), max_norm=model.max_norm))
        layers += [net.layer(f"norms.{block}", nn.BatchNorm2d(maps)), nn.ELU(), nn.MaxPool2d((1, model.pool))]
    net.members.append(nn.Sequential(*layers, nn.Flatten()))
    net.head = net.layer("classifier", copy.deepcopy(model.classifier))
    return net


def _two_convolutions(net, stem):
    (maps, lags), channels = stem.temporal.shape, stem.spatial.shape[2]
    return [
        net.conv("stem.temporal", 1, maps, (1, lags), bias="stem.bias", max_norm=stem.max_norm),
        net.conv("stem.spatial", maps, maps, (channels, 1), max_norm=stem.max_norm),
    ]
