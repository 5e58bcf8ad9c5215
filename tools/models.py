"""Writes the example graphical models. Run it with QGIS 3.22, whose output keys later versions still read."""

import sys
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
)
from qgis.PyQt.QtCore import QPointF

from scanmend.operations import ALGORITHMS
from scanmend.processing_provider import ScanMendProvider

Source = QgsProcessingModelChildParameterSource
RASTER = Source.fromModelParameter("INPUT")


def make_model(name, description, inputs, steps):
    """Each step is an algorithm id, its parameters, and its outputs that the model keeps, with their names."""
    model = QgsProcessingModelAlgorithm(name, "Worked examples", "examples")
    model.setHelpContent({"ALG_DESC": description})
    for index, parameter in enumerate(inputs):
        component = QgsProcessingModelParameter(parameter.name())
        component.setPosition(QPointF(150 + 260 * index, 60))
        model.addModelParameter(parameter, component)
    for index, (algorithm, parameters, kept) in enumerate(steps):
        child = QgsProcessingModelChildAlgorithm(f"scanmend:{algorithm}")
        child.setChildId(algorithm)
        child.setDescription(ALGORITHMS[algorithm].title)
        child.setPosition(QPointF(250 + 120 * index, 180 + 130 * index))
        for key, option in ALGORITHMS[algorithm].options.items():
            value = parameters.get(key, option.default if len(option.choices) > 1 else None)
            if value:
                static = option.choices.index(value) if option.choices else value
                child.addParameterSources(
                    key.upper(), [value if isinstance(value, Source) else Source.fromStaticValue(static)]
                )
        outputs = {label: QgsProcessingModelOutput(label, label) for label in kept.values()}
        for key, label in kept.items():
            outputs[label].setChildId(algorithm)
            outputs[label].setChildOutputName(key)
            outputs[label].setPosition(QPointF(560 + 120 * index, 220 + 130 * index))
        child.setModelOutputs(outputs)
        model.addChildAlgorithm(child)
    model.updateDestinationParameters()
    return model


def examples():
    # A model passes on no default by itself, hence the expression that uses this.
    period = QgsProcessingParameterNumber("Detectors", "Detectors", defaultValue=20, minValue=2)
    yield (
        "destripe-then-regression",
        make_model(
            "Destripe, then regression",
            "Gladkova's procedure as published: histogram matching of the detectors, then tile regression.",
            [QgsProcessingParameterRasterLayer("INPUT", "Damaged raster"), period],
            [
                (
                    "destripe",
                    {
                        "input": RASTER,
                        "method": "histogram",
                        "direction": "rows",
                        "period": Source.fromExpression("coalesce(@Detectors, 20)"),
                    },
                    {},
                ),
                ("repairregression", {"input": Source.fromChildOutput("destripe", "OUTPUT")}, {"OUTPUT": "Restored"}),
            ],
        ),
    )
    restored, mask = Source.fromChildOutput("repair", "OUTPUT"), Source.fromChildOutput("simulate", "MASK")
    yield (
        "simulate-repair-compare",
        make_model(
            "Simulate, repair, compare",
            "Gives a clean raster the dead detectors of Aqua's band 6, repairs it, and reports the true error.",
            [QgsProcessingParameterRasterLayer("INPUT", "Clean raster")],
            [
                ("simulate", {"input": RASTER}, {}),
                ("repair", {"input": Source.fromChildOutput("simulate", "OUTPUT")}, {"OUTPUT": "Restored"}),
                ("compare", {"truth": RASTER, "restored": restored, "mask": mask}, {"HTML": "Report"}),
            ],
        ),
    )


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    provider = ScanMendProvider()
    provider.register()
    Path(sys.argv[1]).mkdir(exist_ok=True)
    for stem, example in examples():
        example.toFile(f"{sys.argv[1]}/{stem}.model3")
    del example
    application.exitQgis()
