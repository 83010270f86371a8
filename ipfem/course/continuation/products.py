"""Products that must vanish start with an allowance."""

from dataclasses import replace

from ipfem.fem.fields import Fields
from ipfem.fem.penalty import Penalty

from .interface import Continuation, narrower
from .paths import FIRST_WIDTH, Path


class Products(Continuation):
    name = "products"
    advice = (
        "It could not be settled when which factor in {} is zero. Give each mode a phase of its"
        " own, or write the law itself with np.sign or np.maximum."
    )

    def relaxed(self, penalty: Penalty, fields: Fields, failed: bool) -> Penalty:
        allowances = {}
        for p, phase in enumerate(fields.phases):
            for product in phase.equations.products:
                if product.key not in penalty.products:
                    path = Path(fields, p)
                    size = max(path.spread(a, 1) * path.spread(b, 1) for a, b in product.factors)
                    allowances[product.key] = FIRST_WIDTH * size
        return (
            replace(penalty, products={**penalty.products, **allowances}) if allowances else penalty
        )

    def narrowed(self, penalty: Penalty, factor: float) -> Penalty:
        return replace(penalty, products=narrower(penalty.products, factor))

    def constructs(self, penalty: Penalty) -> list[int]:
        return [node for _, node in penalty.products]
