"""Labels or values for each trial or step. They travel with the data, and the sampler never sees them."""

from trslds.annotations.annotation import Annotation, AnnotationInfo

__all__ = ["Annotation", "AnnotationInfo"]
