import pytest
import torch

from eegdg.core.arrays.recycling import joined, rows_of


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
@pytest.mark.parametrize("times", [3, 9000])
def test_they_equal_torchs_in_value_and_alignment(dtype, times):
    x, rows = torch.randn(9, times, 5).to(dtype).mT, torch.tensor([8, 0, 0, 3])
    for ours, theirs in [(rows_of(x, rows), x[rows]), (joined([x, x[:2]]), torch.cat([x, x[:2]]))]:
        torch.testing.assert_close(ours, theirs, rtol=0, atol=0)
        assert ours.data_ptr() % 64 == 0


def test_gradients_and_mixed_types_are_torchs():
    x = torch.randn(4, 5, 9000, requires_grad=True)
    joined([rows_of(x, torch.tensor([1, 1, 2])), x.detach()]).sum().backward()
    assert x.grad[:, 0, 0].tolist() == [0, 2, 1, 0]
    assert joined([x.detach(), x.detach().double()]).dtype == torch.float64
