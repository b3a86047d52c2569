"""The map from a spine's motors to where its tip rests."""

from pathlib import Path

from spine_gym import load_spine
from spine_gym.tasks.trunk.workspace import workspace_of


def test_a_fit_whose_step_is_barely_stable_at_rest_has_a_workspace():
    """This is what `fit` made of the hardware guide's log. It differs little from the stock one."""
    fitted = workspace_of(load_spine(Path(__file__).with_name("fitted_tendon_trunk.toml")))
    stock = workspace_of(load_spine("tendon_trunk"))
    assert abs(fitted.tips(0.8 * stock.ranges) - stock.tips(0.8 * stock.ranges)).max() < 0.01
