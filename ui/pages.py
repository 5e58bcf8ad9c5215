"""One page of settings for each thing that people come to do. A page lives no longer than its raster is chosen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtCore import QCoreApplication, pyqtSignal
from qgis.PyQt.QtWidgets import QVBoxLayout, QWidget

from ..operations import OPERATIONS, OUTPUT_KINDS, Report
from ..operations.preview import Facts, Preview, findings_in, options_for
from ..processing_provider.entries import ENTRIES
from .catalog_section import SeriesCatalog
from .damage_section import DamageKinds, Suspects
from .dates_section import References
from .forms import OptionsForm, Section, column, heading, hint
from .kinship import other_dates_of
from .lines_section import Lines
from .mask_section import SceneMask, SeriesMasks
from .method_table import MethodSettings
from .result_section import SeriesResult
from .trial_section import Trial

translate = QCoreApplication.translate
_READING = ("subdataset", "dates")  # they change what the catalog of a series says
_SET_ELSEWHERE = ("input", "stack", "extent", "threads", "block_size", "scheduler")


class Page(QWidget):
    changed = pyqtSignal()
    shown = pyqtSignal(object)  # a finding
    title = purpose = operation = ""
    shows_mask = False  # whether the picture starts with the mask drawn on it

    def __init__(self, subject: Mapping[str, Any], facts: Facts) -> None:
        super().__init__()
        self.subject, self.facts = subject, facts
        self.mask: SceneMask | SeriesMasks | None = None
        self.references: References | None = None
        basic, advanced = self._sections()
        taken = {*_SET_ELSEWHERE, *(name for section in (*basic, *advanced) for name in section.sets)}
        options = OPERATIONS[self.operation].options.values()
        self.more = OptionsForm(each for each in options if each.name not in taken and each.kind not in OUTPUT_KINDS)
        self.sections = [*basic, *advanced, self.more]
        self.more_group = QgsCollapsibleGroupBoxBasic(self.tr("More options"))
        self._lay_out(basic, advanced)
        for section in self.sections:
            section.changed.connect(self._edited)
            section.shown.connect(self.shown)
        self._offer()

    @classmethod
    def suited_to(cls, facts: Facts | None) -> type[Page]:
        """The page that does this task on such a raster."""
        return VoidsPage if cls is GapsPage and facts and facts.terrain else cls

    def _sections(self) -> tuple[list[Section], list[Section]]:
        """Those that the task needs, and those that wait under More options."""
        raise NotImplementedError

    def _form(self, *names: str) -> OptionsForm:
        return OptionsForm(OPERATIONS[self.operation].options[name] for name in names)

    def _lay_out(self, basic: Sequence[Section], advanced: Sequence[Section]) -> None:
        reading = [heading(self.tr("Reading the mask")), self.mask.reading] if self.mask else []
        if isinstance(self.mask, SeriesMasks):  # its page has no room for the classes
            reading.insert(1, self.mask.settings)
        content = QWidget()  # a group shows all its own children as it opens, even those that are not on offer
        content.setLayout(column(*advanced, *reading, heading(self.tr("Other")), self.more))
        content.layout().setSpacing(8)
        QVBoxLayout(self.more_group).addWidget(content)
        self.more_group.layout().setContentsMargins(4, 6, 4, 4)
        self.more_group.setScrollOnExpand(False)
        self.more_group.setCollapsed(True)
        self.setLayout(column(hint(self.purpose), *basic, self.more_group, None))
        self.layout().setSpacing(10)

    def _edited(self) -> None:
        self._offer()
        self.changed.emit()

    def _offer(self) -> None:
        """Shows only the options that apply, now that something is changed."""

    @property
    def busy(self) -> bool:
        return bool(self.mask and self.mask.busy)

    def reading(self) -> dict[str, Any]:
        """The options that open the raster on show."""
        values = {**self.subject, **self.more.values()}
        return {name: values[name] for name in ("input", "stack", "subdataset") if name in values}

    def values(self) -> dict[str, Any]:
        """The options for the operation, with layer ids or paths where it takes files."""
        values = self.reading()
        for section in self.sections:
            values |= {} if section.isHidden() else section.values()
        return values

    def learn(self, preview: Preview) -> None:
        for section in self.sections:
            section.learn(preview)

    def advice(self, report: Report) -> str:
        """What the user might do next."""
        return ""

    def _mask_and_references(self, mask_title: str, references_title: str, find: bool = False) -> list[Section]:
        self.mask = SceneMask(mask_title, self.subject["input"], self.facts, find)
        self.references = References(self.subject["input"], self.facts, references_title)
        return [self.mask, self.references]


class RestorePage(Page):
    title, operation = translate("Page", "Mend sensor damage"), "restore"
    purpose = translate("Page", "Finds and mends gaps, stripes, bad lines and bad pixels. The rest stays as measured.")

    def _sections(self) -> tuple[list[Section], list[Section]]:
        self.suspects, self.kinds, self.lines = Suspects(), DamageKinds(), Lines()
        mask, references = self._mask_and_references(self.tr("More bad pixels"), self.tr("Other dates (optional)"))
        return [self.suspects, self.kinds, references], [mask, self.lines]

    def advice(self, report: Report) -> str:
        kinds = {finding["kind"] for finding in findings_in(report)}
        if report["suspected_bands"]:
            return self.tr("Some damage is only suspected, and is left. Look at it with Show, and tick it to mend it.")
        if self.facts.terrain and "masked" in kinds:
            return self.tr("To fill the voids too, choose the task “{0}”.").format(VoidsPage.title)
        if "masked" in kinds:
            text = self.tr("To fill the empty areas too, choose the task “{0}” or “{1}”.")
            return text.format(CloudsPage.title, GapsPage.title)
        if self.facts.cloudy and not (self.mask and self.mask.box.choice.values):
            return self.tr("Its quality layer marks clouds; for those, choose the task “{0}”.").format(CloudsPage.title)
        if "faint-stripes" in kinds:
            return self.tr("To remove the faint stripes, choose the task “{0}”.").format(StripesPage.title)
        if kinds <= {"collar"} and not self.facts.terrain and not report["found"]:
            text = self.tr("No sensor damage was found. If you see clouds or faint stripes, choose “{0}” or “{1}”.")
            return text.format(CloudsPage.title, StripesPage.title)
        return ""


class CloudsPage(Page):
    title, operation, shows_mask = translate("Page", "Remove clouds"), "repair", True
    purpose = translate("Page", "Replaces clouds with the ground as another date shows it, matched to this date.")

    def _sections(self) -> tuple[list[Section], list[Section]]:
        self.form = self._form("screen")
        return [*self._mask_and_references(self.tr("Cloud mask"), self.tr("Clear dates"), find=True), self.form], []

    def _offer(self) -> None:
        self.more.offer(options_for("auto") - {"method", *Lines.sets})

    def advice(self, report: Report) -> str:
        if not report["found"]:
            if self.form.values() and self.references and self.references.values():
                return self.tr("No cloud was found. If you see one, paint it with the brush.")
            return self.tr(
                "No pixel is marked as cloud. To have them found, tick a clear date and set the screen option. "
                "Or choose a cloud mask, or paint the clouds with the brush."
            )
        if self.references and self.references.values():
            return ""
        if self.mask and not self.mask.values():
            text = self.tr("If the empty areas are clouds, tick or add a clear date. If they are voids, choose “{0}”.")
            return text.format(GapsPage.title)
        return self.tr("Now tick or add a clear date: without one, the ground under a cloud can only be guessed.")


class SeriesPage(Page):
    title, operation, shows_mask = translate("Page", "Fill clouds in a series"), "fill_series", True
    purpose = translate("Page", "Fills the clouds of every date from all the other dates.")

    def _sections(self) -> tuple[list[Section], list[Section]]:
        source = self.subject["input"]
        alike = [] if self.facts.dated_bands else other_dates_of(source)
        self.dates = SeriesCatalog(self.subject.get("series") or [source, *alike], self.facts)
        self.mask, self.result = SeriesMasks(self.dates, self.facts), SeriesResult()
        self.form = self._form("screen", "whole_dates", "smooth")
        return [self.dates, self.mask, self.form, self.result], []

    def _offer(self) -> None:
        reading = {name: value for name, value in self.more.values().items() if name in _READING}
        self.dates.read_with(reading)
        if self.mask:
            self.mask.opening = {name: reading[name] for name in reading.keys() & {"subdataset"}}

    @property
    def busy(self) -> bool:
        return self.dates.busy or super().busy

    def values(self) -> dict[str, Any]:
        left_out = ("stack", *_READING) if self.dates.is_table else ("stack",)
        return {name: value for name, value in super().values().items() if name not in left_out}

    def advice(self, report: Report) -> str:
        if report["found"] or self.form.values() or self.result.values():
            return ""
        return self.tr("No pixel is marked as cloud. Set the screen option to have them found, or choose the masks.")


class GapsPage(Page):
    title, operation = translate("Page", "Fill all empty pixels"), "repair"
    purpose = translate("Page", "Fills whatever is empty or masked, such as voids in an elevation model.")

    def _sections(self) -> tuple[list[Section], list[Section]]:
        self.lines, options = Lines(), OPERATIONS["repair"].options
        common = set.intersection(*map(options_for, options["method"].choices))
        specific = [name for name, each in options.items() if name not in common and each.kind not in OUTPUT_KINDS]
        self.form = self._form("method", *(name for name in specific if name != "reference"))
        sections = self._mask_and_references(self.tr("More pixels to fill"), self.tr("Other dates (optional)"))
        return [self.form, *sections], [self.lines]

    def _offer(self) -> None:
        offered = options_for(self.form.widgets["method"].currentData())
        self.form.offer(offered)
        if self.references:
            self.references.setVisible("reference" in offered)


class VoidsPage(Page):
    title, operation = translate("Page", "Fill voids in the terrain"), "repair"
    purpose = translate("Page", "Continues the terrain into its voids. A second model, also a coarse one, helps much.")

    def _sections(self) -> tuple[list[Section], list[Section]]:
        self.form = self._form("max_distance", "max_hole")
        self.form.widgets["max_distance"].setValue(ENTRIES["fillelevationvoids"].options["max_distance"].default)
        mask, references = self._mask_and_references(self.tr("More pixels to fill"), self.tr("Other models (optional)"))
        return [references, self.form, mask], []

    def _offer(self) -> None:
        method = self.more.widgets["method"].currentData()
        self.more.offer(options_for(method) - {"screen", *Lines.sets})
        self.form.offer(options_for(method))


class StripesPage(Page):
    title, operation = translate("Page", "Remove stripes"), "destripe"
    purpose = translate("Page", "Evens out lines that are lighter or darker, also very faint ones. It fills no gaps.")

    def _sections(self) -> tuple[list[Section], list[Section]]:
        self.form = self._form("method", "direction", "period")
        self.mask = SceneMask(self.tr("Pixels to ignore"), self.subject["input"], self.facts, find=False)
        self.suspects = Suspects()
        return [self.form, self.suspects], [self.mask]


class TrialPage(Page):
    title, operation = translate("Page", "Trial on a clean raster"), "evaluate"
    purpose = translate("Page", "Damages a copy on purpose and mends it, to compare the methods by their true error.")

    def _sections(self) -> tuple[list[Section], list[Section]]:
        self.trial, self.method_settings = Trial(), MethodSettings()
        return [self.trial], [self.method_settings]

    def _lay_out(self, basic: Sequence[Section], advanced: Sequence[Section]) -> None:
        super()._lay_out(basic, advanced)
        self.more_group.setTitle(self.tr("Settings of the methods, and more"))

    def _offer(self) -> None:
        self.method_settings.offer(self.trial.table.ticked())
        self.more.offer(OPERATIONS["simulate"].options.keys() - {"mask", "detectors"})


PAGES: dict[str, type[Page]] = {
    "restore": RestorePage,
    "clouds": CloudsPage,
    "series": SeriesPage,
    "gaps": GapsPage,
    "stripes": StripesPage,
    "trial": TrialPage,
}
