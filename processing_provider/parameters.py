"""An option as a Processing parameter, and a parameter's value as an option's."""

from __future__ import annotations

import os
import re
from typing import Any

from qgis.core import (
    NULL,
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterBand,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameters,
    QgsProcessingParameterString,
    QgsProperty,
)

from ..operations import Kind, Option
from .sources import crs_of, extent_of, features_of, flattened, source_of
from .wording import choice_labels, help_of

_ONE_BAND = ("reference_band", "template")  # whole numbers that name a band of the input


def definition(option: Option, raster: str = "") -> QgsProcessingParameterDefinition:
    """`raster` is the parameter whose bands a band picker lists."""
    parameter = _picker(option, raster) or _field(option)
    parameter.setHelp(help_of(option))
    # A model is invalid unless it sets every parameter that is not optional, even those added since it was saved.
    if not option.positional:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagOptional)
    if option.advanced:
        parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return parameter


def _picker(option: Option, raster: str) -> QgsProcessingParameterDefinition | None:
    name, label, kind = option.name.upper(), option.label, option.kind
    rasters, polygons = QgsProcessing.SourceType.TypeRaster, QgsProcessing.SourceType.TypeVectorPolygon
    if raster and (kind is Kind.BANDS or option.name in _ONE_BAND):
        bands = QgsProcessingParameterBand(name, label, option.default or None, raster, True, kind is Kind.BANDS)
        if kind is Kind.BANDS:
            bands.setMetadata({"widget_wrapper": f"{__package__}.band_widget.BandListWidget"})
        return bands
    if option.name == "crs":
        return QgsProcessingParameterCrs(name, label)
    if kind is Kind.EXTENT:
        return QgsProcessingParameterExtent(name, label)
    if kind is Kind.RASTER:
        return QgsProcessingParameterRasterLayer(name, label)
    if kind is Kind.RASTERS:
        return QgsProcessingParameterMultipleLayers(name, label, rasters)
    if kind is Kind.LAYER:
        return QgsProcessingParameterMapLayer(name, label, types=[rasters, polygons])
    if kind is Kind.FEATURES:
        return QgsProcessingParameterFeatureSource(name, label, [polygons, QgsProcessing.SourceType.TypeVectorPoint])
    if option.name == "label":
        return QgsProcessingParameterField(name, label, parentLayerParameterName="FIELDS")
    if kind is Kind.FILE:
        return QgsProcessingParameterFile(name, label)
    if kind is Kind.NEW_RASTER:
        return QgsProcessingParameterRasterDestination(name, label, createByDefault=option.positional)
    if kind is Kind.NEW_FILE:
        files = f"{option.extension.upper()} files (*.{option.extension})"
        files += ";;SVG files (*.svg)" * (option.extension == "png")
        return QgsProcessingParameterFileDestination(
            name, label, files, createByDefault=option.positional or option.extension == "html"
        )
    return None


def _field(option: Option) -> QgsProcessingParameterDefinition:
    name, label, kind = option.name.upper(), option.label, option.kind
    if kind is Kind.FLAG:
        return QgsProcessingParameterBoolean(name, label, option.default)
    if kind in (Kind.INTEGER, Kind.NUMBER) and not option.words:
        types = QgsProcessingParameterNumber.Type
        number = QgsProcessingParameterNumber(
            name, label, types.Integer if kind is Kind.INTEGER else types.Double, option.default
        )
        if option.minimum is not None:
            number.setMinimum(option.minimum)
        if option.maximum is not None:
            number.setMaximum(option.maximum)
        return number
    if option.choices:
        default = positions(option, option.default)
        return QgsProcessingParameterEnum(name, label, choice_labels(option), kind is Kind.CHOICES, default)
    return QgsProcessingParameterString(name, label)


def positions(option: Option, chosen: Any) -> int | list[int] | None:
    """A choice, or several, as Processing stores it."""
    if not chosen:
        return None
    if option.kind is Kind.CHOICES:
        return [option.choices.index(each) for each in chosen]
    return option.choices.index(chosen)


def evaluated(given: Any, context: QgsProcessingContext) -> Any:
    """The value of an expression or of an output's definition; None for every way of giving nothing."""
    if isinstance(given, QgsProcessingOutputLayerDefinition):
        given = given.sink
    if isinstance(given, QgsProperty):
        given = given.value(context.expressionContext())[0]
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    if isinstance(given, (str, list, tuple)):
        return given or None
    return None if isinstance(given, type(NULL)) else given


def value_of(
    option: Option, parameter: QgsProcessingParameterDefinition, given: Any, context: QgsProcessingContext
) -> Any:
    """Plain values only, so that the work needs no layer. None stands for the default."""
    given, kind = evaluated(given, context), option.kind
    if given is None:
        return None
    if kind is Kind.FLAG:
        return QgsProcessingParameters.parameterAsBool(parameter, given, context)
    if kind is Kind.CHOICE:
        return _choice(option, given)
    if kind is Kind.CHOICES:
        items = re.split(r"[,;]", given) if isinstance(given, str) else flattened(given)
        return [_choice(option, each) for each in items]
    if kind is Kind.NEW_RASTER:
        return QgsProcessingParameters.parameterAsOutputLayer(parameter, given, context)
    if kind is Kind.NEW_FILE:
        return QgsProcessingParameters.parameterAsFileOutput(parameter, given, context)
    if kind in (Kind.RASTER, Kind.LAYER):
        return source_of(given, context)
    if kind is Kind.FEATURES:
        return features_of(given, context)
    if kind is Kind.RASTERS:
        items = [evaluated(each, context) for each in flattened(given)]
        return [source_of(each, context) for each in items if each is not None]
    if kind is Kind.EXTENT:
        return extent_of(given, context)
    return crs_of(given, context) if option.name == "crs" else given


def usual_form(
    option: Option, parameter: QgsProcessingParameterDefinition, given: Any, context: QgsProcessingContext
) -> Any:
    """The value as Processing's own widgets and commands need it. They would misread 'regression' or '1,3-5'."""
    if option.choices or parameter.type() == "band":
        value = option.parse(value_of(option, parameter, given, context))
        if option.choices:
            return positions(option, value)
        return (list(value) if option.kind is Kind.BANDS else value) or None
    if parameter.type() == "string" and isinstance(given, (list, tuple)):
        return ",".join(map(str, given))
    return given


def _choice(option: Option, given: Any) -> Any:
    """The choice at this position or with this label. Anything else is left for the option to take or refuse."""
    known = {label.lower(): choice for label, choice in zip(choice_labels(option), option.choices)}
    known |= {str(position): choice for position, choice in enumerate(option.choices)}
    return known.get(str(given).strip().lower().removesuffix(".0"), given)
