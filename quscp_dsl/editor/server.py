"""The language server protocol, by pygls: errors and notes, hover, completion, definitions."""

import asyncio
from functools import lru_cache

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from quscp_dsl.editor.completion import candidates
from quscp_dsl.editor.document import Document
from quscp_dsl.editor.hover import hover_text
from quscp_dsl.version import __version__

TYPING_PAUSE = 0.15  # seconds without a change, after which the text is checked
SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "warning": types.DiagnosticSeverity.Warning,
    "note": types.DiagnosticSeverity.Information,
}
KINDS = {
    "keyword": types.CompletionItemKind.Keyword,
    "variable": types.CompletionItemKind.Variable,
    "constant": types.CompletionItemKind.Constant,
    "function": types.CompletionItemKind.Function,
    "unit": types.CompletionItemKind.Unit,
    "option": types.CompletionItemKind.Property,
}

# Whole texts are sent: models are short, and each is read again from its start anyway.
server = LanguageServer("quscp", __version__, types.TextDocumentSyncKind.Full)
_read = lru_cache(maxsize=16)(Document)


def _document(uri: str) -> Document:
    file = to_fs_path(uri) if uri.startswith("file:") else None
    return _read(server.workspace.get_text_document(uri).source, file or "<untitled>")


def _offset(document: Document, position: types.Position) -> int:
    """An editor counts a line's columns in the units of its own encoding."""
    lines = document.text.split("\n")
    if position.line >= len(lines):
        return len(document.text)
    line, units = lines[position.line], server.workspace.position_codec.client_num_units
    column = min(position.character, len(line))
    while units(line[:column]) > position.character:
        column -= 1
    return sum(map(len, lines[: position.line])) + position.line + column


def _range(document: Document, start: int, end: int) -> types.Range:
    def position(offset: int) -> types.Position:
        *above, line = document.text[:offset].split("\n")
        return types.Position(len(above), server.workspace.position_codec.client_num_units(line))

    return types.Range(position(start), position(end))


def _publish(uri: str) -> None:
    document = _document(uri)
    diagnostics = [
        types.Diagnostic(
            _range(document, problem.start, problem.end),
            problem.message,
            SEVERITIES[problem.severity],
            source="quscp",
        )
        for problem in document.problems
    ]
    version = server.workspace.get_text_document(uri).version
    server.text_document_publish_diagnostics(
        types.PublishDiagnosticsParams(uri, diagnostics, version)
    )


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
@server.feature(types.TEXT_DOCUMENT_DID_SAVE)
def _opened_or_saved(
    params: types.DidOpenTextDocumentParams | types.DidSaveTextDocumentParams,
) -> None:
    _read.cache_clear()  # a table's file may have changed
    _publish(params.text_document.uri)


@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
async def _changed(params: types.DidChangeTextDocumentParams) -> None:
    await asyncio.sleep(TYPING_PAUSE)
    uri = params.text_document.uri
    # A later change, or the closing of the file, has left another version.
    if server.workspace.get_text_document(uri).version == params.text_document.version:
        _publish(uri)


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: types.DidCloseTextDocumentParams) -> None:
    cleared = types.PublishDiagnosticsParams(params.text_document.uri, [])
    server.text_document_publish_diagnostics(cleared)


@server.feature(types.TEXT_DOCUMENT_HOVER)
def _hover(params: types.HoverParams) -> types.Hover | None:
    document = _document(params.text_document.uri)
    word = document.word_at(_offset(document, params.position))
    if word and (text := hover_text(document, word)):
        content = types.MarkupContent(types.MarkupKind.Markdown, text)
        return types.Hover(content, _range(document, word.start, word.end))
    return None


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
def _definition(params: types.DefinitionParams) -> types.Location | None:
    document = _document(params.text_document.uri)
    word = document.word_at(_offset(document, params.position))
    if word and (place := document.definition_of(word)):
        return types.Location(params.text_document.uri, _range(document, *place))
    return None


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["["]))
def _completion(params: types.CompletionParams) -> list[types.CompletionItem]:
    document = _document(params.text_document.uri)
    return [
        types.CompletionItem(
            each.text,
            kind=KINDS[each.kind],
            detail=each.detail or None,
            documentation=each.meaning or None,
        )
        for each in candidates(document, _offset(document, params.position))
    ]
