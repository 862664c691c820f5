"""The ASGI application."""

from typing import Any

from fastapi import FastAPI

from trslds.version import __version__
from trslds_service.guard import OPEN_PATHS, Guard
from trslds_service.metrics import Observer
from trslds_service.problems import MEDIA_TYPE, ProblemDocument, answer_with_problems
from trslds_service.routes import add_routes
from trslds_service.routes.dependencies import Lanes
from trslds_service.service import Service
from trslds_service.web import add_pages

_DESCRIPTION = "Upload a recording, fit tree-structured recurrent switching linear dynamical systems, and query them."


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """With what the guard and the problem documents add to every route."""
        if self.openapi_schema is not None:
            return self.openapi_schema
        schema = super().openapi()
        models = schema["components"]["schemas"]
        for unused in ("HTTPValidationError", "ValidationError"):
            models.pop(unused, None)
        problem = ProblemDocument.model_json_schema(ref_template="#/components/schemas/{model}", mode="serialization")
        models |= problem.pop("$defs") | {"ProblemDocument": problem}
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
        for path, operations in schema["paths"].items():
            for operation in operations.values():
                operation["responses"].pop("422", None)
                operation["responses"]["default"] = {"description": "A problem document", "content": content}
                if path not in OPEN_PATHS:
                    operation["security"] = [{"token": []}]
        return schema


def create_app(service: Service) -> FastAPI:
    app = _App(
        title="trslds",
        version=__version__,
        description=_DESCRIPTION,
        # FastAPI's own pages load their scripts from the internet, which a cluster often cannot reach.
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.state.lanes = Lanes()
    add_routes(app)
    add_pages(app)
    answer_with_problems(app)
    app.add_middleware(Guard, token=service.token, limits=service.settings.limits)
    app.add_middleware(Observer, metrics=service.metrics)
    return app
