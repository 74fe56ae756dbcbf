"""The names under which files store a cover. They are part of the format."""

from qkdcore._model.cover import Cover

COVERS = {
    "listed": Cover("listed"),
    "rescaled": Cover("listed", "common"),
    "lossless_listed": Cover("listed", "all"),
    "corners": Cover("corners"),
    "rescaled_corners": Cover("corners", "common"),
    "lossless_corners": Cover("corners", "all"),
    "span": Cover("corners", "none", 1),
    "boxed_corners": Cover("corners", "none", 2),
    "faces": Cover("faces", "common"),
    "box": Cover("faces", "common", 1),
    "boxed_faces": Cover("faces", "common", 2),
    "peak": Cover("faces", "peak"),
    "lossless_faces": Cover("faces", "all"),
    "lossless_box": Cover("faces", "all", 1),
    "lossless_boxed_faces": Cover("faces", "all", 2),
    "arms": Cover("arms", "common"),
}
COVER_NAMES = {cover: name for name, cover in COVERS.items()}
