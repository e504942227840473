import pytest
import torch
import torch.nn.functional as F

from eegdg.models.fast_ops.blocks import convolve_in_blocks


@pytest.mark.parametrize("seed", range(8))
def test_blocks_equal_torchs_convolution_with_two_derivatives(seed):
    torch.manual_seed(seed)
    channels, maps, lags, extra, more = (int(torch.randint(1, top, ())) for top in (4, 4, 6, 30, 6))
    x = torch.randn(2, channels, 1, lags + extra - 1, dtype=torch.float64, requires_grad=True)
    kernels = torch.randn(maps, channels, 1, lags, dtype=torch.float64, requires_grad=True)

    def blocked(x, kernels):
        return convolve_in_blocks(x, kernels, 2 * (lags + more))

    torch.testing.assert_close(blocked(x, kernels), F.conv2d(x, kernels))
    assert torch.autograd.gradcheck(blocked, (x, kernels), fast_mode=True)
    assert torch.autograd.gradgradcheck(blocked, (x, kernels), fast_mode=True)
