"""Whether the auxiliary outcomes helped."""

from __future__ import annotations

from ...display import describe_gain
from ..markup import Html, joined, note, tag
from ..material import Material


def borrowing(material: Material) -> Html:
    """Give the held-out gain from borrowing, or say that this fit did not measure it."""
    record = material.record
    found = record.estimate.borrowing
    if found is None:
        return tag(
            "p",
            "This fit did not measure what the auxiliary outcomes added, so the page cannot say. "
            "auxtrans.compare fits the rule with and without them on the same splits.",
        )
    return joined(
        [
            tag(
                "p",
                "The rule was set beside the same method on the target alone, in the folds that "
                f"tuned both. {describe_gain(found)} The rule from the target alone leaves "
                f"{found.share:.0%} of this score's variance unexplained.",
            ),
            note(
                "Those folds also chose the weights, which may flatter the gain a little. "
                "auxtrans.compare is a stricter test."
            ),
        ]
    )
