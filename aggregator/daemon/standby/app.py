"""All that an aggregator answers while it does not lead."""

from fastapi import FastAPI
from fastapi.responses import JSONResponse

from hearth_runtime.web.pages import Hardened

_CAUSES = {
    "standby": "this aggregator stands by. Use the one that leads",
    "no store": "this aggregator cannot reach its store. Its log has the cause",
    "starting": "this aggregator is about to lead. Try again in a moment",
}


def waiting_app() -> FastAPI:
    """`app.state.status` is why it waits."""
    app = FastAPI(openapi_url=None)
    app.add_middleware(Hardened)
    app.state.status = "starting"

    @app.get("/health")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/ready")
    async def ready() -> JSONResponse:
        return JSONResponse({"status": app.state.status}, 503)

    @app.api_route("/{_path:path}", methods=["GET", "POST", "PUT", "DELETE"])
    async def refuse(_path: str) -> JSONResponse:
        return JSONResponse({"detail": _CAUSES[app.state.status]}, 503)

    return app
