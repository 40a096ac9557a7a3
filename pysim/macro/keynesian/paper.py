"""The refit that the package ships, and the paper's printed estimates."""

from dataclasses import replace

from pysim import published
from pysim.macro.keynesian.economy import KeynesianEconomy
from pysim.macro.keynesian.model import CreditClass, KeynesianModel

COLLECTION = "bank_of_canada"
REFIT = "refit, not the paper's estimates"
_MEANS = (0.02313, 0.03131, 0.04120)  # of 1994 to 2006


def printed() -> KeynesianModel:
    """Return Tables 3 to 5 as printed. They test the solver, and are of no other use.

    The lags of activity growth sum to 1.254, so a demand shock moves inflation by thousands of
    basis points; and the pricing dynamics are explosive.
    """
    table = published.figures(COLLECTION, "parameters")
    values = dict(zip(table["parameter"].values.tolist(), table.values.tolist(), strict=True))
    economy = KeynesianEconomy(**values, label="the printed estimates, which are unusable")
    risk = published.figures(COLLECTION, "risk_prices").values
    loss = published.figures(COLLECTION, "mean_loss")
    spreads = published.figures(COLLECTION, "mean_spreads")
    years = spreads["maturity"].values
    classes = {
        str(name): CreditClass(row[0] / 100, row[1:], dict(zip(years, curve, strict=True)))
        for name, row, curve in zip(
            loss["credit_class"].values, loss.values, spreads.values, strict=True
        )
    }
    return KeynesianModel(economy, _MEANS, risk[:, 0], risk[:, 1:], classes)


def refit() -> KeynesianModel:
    """Return our refit to US data of 1994 to 2006. It does not replicate the paper.

    Five coefficients stay as printed; the other ten and the prices of risk are `KeynesianFit`'s
    on the shipped series, rounded. The six classes keep the mean loss of Table 5, and are anchored
    to the mean spreads of Table 2.
    """
    paper = printed()
    economy = replace(
        paper.economy,
        inflation_lag_1=0.8227,
        inflation_lag_2=0.2713,
        activity_lag_1=0.7769,
        activity_lag_2=0.4757,
        activity_lag_3=-0.2976,
        activity_response=1.251,
        smoothing=0.9834,
        supply_volatility=0.003364,
        demand_volatility=0.01814,
        policy_volatility=0.001632,
        label=REFIT,
    )
    return KeynesianModel(economy, _MEANS, (-0.0058, -0.1341, -0.1327), classes=paper.classes)
