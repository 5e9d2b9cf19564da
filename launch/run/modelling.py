"""Finding the regions' random models where their parts are. A region's first part asks, and all of them answer."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from sepfeti.interface.remote import Remote, each
from sepfeti.launch.run.owner import Delivery
from sepfeti.subdomain.fem.modelling import model_region, seek_model
from sepfeti.subdomain.fem.region_parts import RegionPart
from sepfeti.subdomain.given.region import given_model
from sepfeti.subdomain.random.model import RegionModel


class Modeller:
    """The work of a region's first part, which leads so many `parts`. `found` is the model, or the next question."""

    def __init__(self, delivery: Delivery, parts: int) -> None:
        case, piece = delivery.case, delivery.piece
        self._parts, self._seeking = range(piece.index, piece.index + parts), seek_model(case, piece.region)
        self.found: Any
        if delivery.system:
            self.found = given_model(case, piece.region, delivery.system)
        else:
            self.found = next(self._seeking) if parts > 1 else model_region(case, piece.region, piece)

    def letters(self) -> dict[int, Any]:
        return dict.fromkeys(self._parts, self.found)

    def resume(self, answers: dict[int, Any]) -> bool:
        """Whether it has another question."""
        try:
            self.found = self._seeking.send([answers[part] for part in self._parts])
        except StopIteration as end:
            self.found = end.value
            return False
        return True

    def model(self) -> RegionModel:
        return self.found


def find_models(
    deliveries: Remote[Delivery], region_of: Sequence[int]
) -> tuple[list[RegionModel], Remote[RegionModel]]:
    """Each region's model, and on each subdomain that of its own region."""
    groups = (list(own) for _, own in groupby(range(len(region_of)), region_of.__getitem__))
    parts = {own[0]: own for own in groups}
    modellers = deliveries.among(list(parts)).make(Modeller, deliveries.here, each(map(len, parts.values())))
    if asking := [first for first, own in parts.items() if len(own) > 1]:
        asked = deliveries.among([s for first in asking for s in parts[first]]).make(_region_part, deliveries.here)
        while asking:
            their = [s for first in asking for s in parts[first]]
            questions = modellers.among(asking).keep(Modeller.letters).deliver(their)
            answers = questions.make(_answers, asked.here, questions.here).deliver(asking)
            going = modellers.among(asking).ask(Modeller.resume, answers.here)
            asking = [first for first, goes in zip(asking, going) if goes]
    models = modellers.ask(Modeller.model)
    mail = modellers.keep(Modeller.letters).deliver(deliveries.subdomains)
    return models, mail.make(_only, mail.here)


def _region_part(delivery: Delivery) -> RegionPart:
    return RegionPart(delivery.piece)


def _answers(part: RegionPart, questions: dict[int, Callable[[RegionPart], Any]]) -> dict[int, Any]:
    return {first: question(part) for first, question in questions.items()}


def _only(mail: dict[int, RegionModel]) -> RegionModel:
    [model] = mail.values()
    return model
