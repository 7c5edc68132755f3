"""The page's routes. All lie under the run's random token, so there is no cookie for another port to see."""

import secrets
from typing import Any

import numpy as np
from flask import Blueprint, Flask, Response, abort, jsonify, redirect, request
from werkzeug.exceptions import HTTPException

from graphfill.errors import UsageError
from graphfill.pipeline.notes import explained
from graphfill.report.summary import printable
from graphfill.review.editor import ConflictError, Editor
from graphfill.review.entry import Entry
from graphfill.review.folder import Folder
from graphfill.review.tiles import SIDE, marks_tile
from graphfill.review.tools import TOOLS, spots

HOST = "127.0.0.1"
LARGEST_REQUEST = 1 << 17
_LARGEST_RADIUS, _FARTHEST, _COARSEST_LEVEL = 2000, 1e9, 16
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_REFUSED = "Open the whole address that `graphfill review` printed."


class Gate:
    """Who gets in. Other users can read a browser's arguments, so it is given a ticket that works once."""

    def __init__(self, port: int) -> None:
        self.token, self._tickets = secrets.token_hex(16), [secrets.token_hex(16)]
        self.address, self.ticket_address = (
            f"http://{HOST}:{port}/{key}/" for key in (self.token, *self._tickets)
        )
        # Checking the name defeats a site that points its own at this machine.
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (HOST, "localhost")}

    def check(self) -> Any:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        is_own_page = origin == f"http://{host}" or (origin is None and request.method in ("GET", "HEAD"))
        key = request.path.split("/")[1].encode()
        if host not in self._hosts or not is_own_page:
            abort(403, _REFUSED)
        if secrets.compare_digest(key, self.token.encode()):
            return None
        if self._tickets and secrets.compare_digest(key, self._tickets[0].encode()):
            self._tickets.clear()
            return redirect(f"/{self.token}/")
        abort(403, _REFUSED)


def create_app(folder: Folder, gate: Gate) -> Flask:
    app = Flask(__name__, static_url_path=f"/{gate.token}/static")
    app.before_request(gate.check)
    app.after_request(_with_headers)
    app.register_error_handler(Exception, _failed)
    app.add_url_rule(f"/{gate.token}/", "page", lambda: app.send_static_file("index.html"))
    app.register_blueprint(_folder_routes(folder), url_prefix=f"/{gate.token}")
    app.register_blueprint(_picture_routes(folder), url_prefix=f"/{gate.token}/pictures/<int:index>")
    return app


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    # Windows may have .js down as plain text, which a browser refuses to run as a module.
    if request.path.endswith(".js") and response.status_code == 200:
        response.mimetype = "text/javascript"
    return response


def _failed(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        message, status = error.description or error.name, error.code
    else:
        message = explained(error, "review")[0].removeprefix("review: ")
        status = 409 if isinstance(error, ConflictError) else 422
    return Response(printable(message), status, mimetype="text/plain")


def _folder_routes(folder: Folder) -> Blueprint:
    routes, first = Blueprint("folder", __name__), folder.entries[0].subject

    @routes.get("/folder")
    def rows() -> dict[str, Any]:
        since, revision = request.args.get("since", 0, int), folder.revision
        changed = [_row(index, entry) for index, entry in enumerate(folder.entries) if entry.revision > since]
        return {
            "revision": revision,
            "writes": first.has_output,
            "masks": printable(str(first.mask_folder)),
            "rows": changed,
        }

    @routes.post("/write-all")
    def write_all() -> dict[str, Any]:
        for index in range(len(folder.entries)):
            folder.write(index)
        return {}

    @routes.post("/quit")
    def quit_review() -> Response:
        response = jsonify({})
        response.call_on_close(folder.stop)
        return response

    return routes


def _row(index: int, entry: Entry) -> dict[str, Any]:
    return {
        "index": index,
        "name": printable(entry.subject.name),
        "ready": entry.is_ready,
        "done": entry.is_done,
        "priority": entry.priority,
        "thumbnail": bool(entry.thumbnail),
        "output": "waiting" if entry.is_waiting else "written" if entry.is_written else None,
        "warnings": list(map(printable, entry.write_warnings)),
        "error": entry.error and printable(entry.error),
        "failedWrite": entry.failed_write and printable(entry.failed_write),
    }


def _picture_routes(folder: Folder) -> Blueprint:
    """A picture is asked for by its number, so no request can name a file."""
    routes = Blueprint("picture", __name__)

    @routes.before_request
    def require_picture() -> None:
        if (request.view_args or {})["index"] >= len(folder.entries):
            abort(404, "There is no such picture.")

    def view(index: int, editor: Editor, is_ready: bool = True) -> dict[str, Any]:
        folder.note(index, editor)
        # Read before the tiles' number, so that a finished fill is never reported without its change.
        progress, problem = editor.preview.progress, editor.preview.problem
        serial, changed = editor.tiles.changed_since(request.args.get("since", 0, int))
        return {
            "size": editor.scene.whole.shape[::-1],
            "tile": SIDE,
            "ready": is_ready and folder.entries[index].is_ready,
            "version": editor.version,
            "serial": serial,
            "changed": changed,
            "marked": editor.missing_count,
            "undo": bool(editor.history.undo),
            "redo": bool(editor.history.redo),
            "sensitivities": list(editor.sensitivities.items()),
            "searched": bool(editor.marks.record.sensitivities),
            "progress": progress,
            "problem": problem and printable(problem),
            "remarks": [*map(printable, folder.entries[index].mask_warnings), *editor.remarks],
            "mask": printable(str(folder.entries[index].subject.mask)),
        }

    @routes.get("")
    def picture(index: int) -> dict[str, Any]:
        editor = folder.editor(index)
        # Read before the file, which a search saves just before it says so.
        is_ready = folder.entries[index].is_ready
        editor.look_at_file()
        return view(index, editor, is_ready)

    @routes.get("/thumbnail")
    def thumbnail(index: int) -> Response:
        return Response(folder.entries[index].thumbnail or abort(404), mimetype="image/jpeg")

    @routes.get("/spots")
    def worth_a_look(index: int) -> Response:
        return jsonify([spot._asdict() for spot in spots(folder.editor(index).marks.flags)])

    @routes.get("/<any(original, restored, marks):plane>/<int:level>/<int:column>/<int:row>")
    def tile(index: int, plane: str, level: int, column: int, row: int) -> Response:
        editor = folder.editor(index)
        if level > _COARSEST_LEVEL or not (box := editor.tiles.box(level, column, row)).area:
            abort(404, "There is no such tile.")
        if plane == "marks":
            return Response(marks_tile(editor.marks.flags, box, level), mimetype="image/png")
        return Response(editor.tiles.picture(plane, box, level), mimetype="image/png")

    @routes.post("/<action>")
    def edit(index: int, action: str) -> dict[str, Any]:
        given, editor = request.get_json(), folder.editor(index)
        if not isinstance(given, dict) or not isinstance(version := given.get("version"), str):
            abort(400, "An edit needs the version of the mask that it was made on.")
        if not folder.entries[index].is_ready:
            raise UsageError("This picture is still being searched.")
        if action in TOOLS:
            radius = _number(given.get("radius"), 0, _LARGEST_RADIUS)
            editor.use(version, action, _points(given.get("points"), editor), radius)
        elif action in ("undo", "redo"):
            editor.step(version, back=action == "undo")
        elif action == "sensitivity" and given.get("kind") in list(editor.sensitivities):
            editor.adjust(version, given["kind"], _number(given.get("sensitivity"), 0, 1))
        elif action == "done":
            editor.finish(version)
            folder.note(index, editor)
            folder.write(index)
        else:
            abort(404, "There is no such edit.")
        return view(index, editor)

    return routes


def _number(given: object, low: float, high: float) -> float:
    if not (isinstance(given, int | float) and low <= given <= high):
        abort(400, f"A number from {low:g} to {high:g} is needed.")
    return float(given)


def _points(given: object, editor: Editor) -> np.ndarray:
    """Pairs of x and y. A stroke may leave the picture, but what lies far outside is drawn in."""
    if not (isinstance(given, list) and given and all(isinstance(at, list) and len(at) == 2 for at in given)):
        abort(400, "A list of points is needed.")
    places = np.array([[_number(each, -_FARTHEST, _FARTHEST) for each in at] for at in given])
    x, y = places.clip(-_LARGEST_RADIUS, np.add(editor.scene.whole.shape[::-1], _LARGEST_RADIUS)).T
    return x + 1j * y
