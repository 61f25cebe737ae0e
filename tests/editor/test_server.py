"""`quscp lsp` in a process of its own, with pytest-lsp's client in the editor's place."""

import asyncio
import sys
from itertools import count

import pytest
import pytest_lsp
from lsprotocol import types

MODEL = """\
param mass = 2 [t]  # of the ![cart](x), with its load
time t [s] from 0 to 10
state 𝑥 [km]
state m [m/s]
control F [kN] in -1 .. 1
let push = F / mass
𝑥' = m
m' = push - 0 * sin(𝑥 / 1 [m]) * push
initial (𝑥, m) = 0
minimize final(𝑥)
""".replace("[t]", "[tonne]").replace("\n", "\r\n")
NUMBERS = count()

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_lsp.fixture(
    config=pytest_lsp.ClientServerConfig([sys.executable, "-m", "quscp_dsl", "lsp", "--stdio"]),
    scope="module",
    loop_scope="module",
)
async def client(lsp_client: pytest_lsp.LanguageClient):
    capabilities = pytest_lsp.client_capabilities("visual-studio-code")
    await lsp_client.initialize_session(types.InitializeParams(capabilities))
    yield
    await lsp_client.shutdown_session()


async def diagnostics(client, uri):
    await asyncio.wait_for(
        client.wait_for_notification(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS), 60
    )
    return client.diagnostics[uri]


async def opened(client, text):
    uri = f"file:///models/cart{next(NUMBERS)}.ocp"
    item = types.TextDocumentItem(uri, "ocp", 1, text)
    client.text_document_did_open(types.DidOpenTextDocumentParams(item))
    await diagnostics(client, uri)
    return types.TextDocumentIdentifier(uri)


def after(text, words):
    """The position at the end of `words`, in UTF-16 units as VS Code counts."""
    *above, line = text[: text.index(words) + len(words)].split("\n")
    return types.Position(len(above), len(line.encode("utf-16-le")) // 2)


async def test_errors_and_notes_follow_the_typing(client):
    uri = (await opened(client, MODEL)).uri
    assert not client.diagnostics[uri]

    async def typed(*texts):
        for text in texts:
            document = types.VersionedTextDocumentIdentifier(version=2 + next(NUMBERS), uri=uri)
            change = types.TextDocumentContentChangeWholeDocument(text)
            client.text_document_did_change(types.DidChangeTextDocumentParams(document, [change]))
        return await diagnostics(client, uri)

    wrong = MODEL.replace("𝑥' = m", "𝑥' = mas")
    (error,) = await typed(MODEL + "let", wrong)
    assert "did you mean 'mass'" in error.message
    assert error.range == types.Range(after(wrong, "𝑥' = "), after(wrong, "𝑥' = mas"))
    assert error.severity == types.DiagnosticSeverity.Error
    (note,) = await typed(MODEL + "param spare = 1")
    assert (note.severity, note.range.start.line) == (types.DiagnosticSeverity.Information, 10)
    two = await typed(MODEL.replace("0 to 10", "0 to").replace("F / mass", "(F / mass"))
    assert [each.range.start.line for each in two] == [1, 5]
    closing = types.DidCloseTextDocumentParams(types.TextDocumentIdentifier(uri))
    client.text_document_did_close(closing)
    assert not await diagnostics(client, uri)


@pytest.mark.parametrize("tail", ["", "require m <= (1 +"])
async def test_hover_gives_unit_and_meaning_even_beside_a_broken_line(client, tail):
    document = await opened(client, MODEL + tail)

    async def hover(words):
        found = await client.text_document_hover_async(
            types.HoverParams(document, after(MODEL, words))
        )
        return found and found.contents.value

    mass = await hover("F / ma")
    assert "param, in tonne (SI: kg), value 2 tonne" in mass
    assert r"of the \!\[cart\](x), with its load" in mass
    assert "named expression, in m/s^2" in await hover("m' = pu")
    assert "state, in km" in await hover("sin(𝑥")
    assert "the sine" in await hover("* si")
    assert await hover("F [k") == r"1 kN = 1000 kg\*m/s^2"
    assert await hover("with its") is None


async def test_a_name_leads_to_its_declaration_but_a_unit_does_not(client):
    document = await opened(client, MODEL)

    async def definition(words):
        return await client.text_document_definition_async(
            types.DefinitionParams(document, after(MODEL, words))
        )

    found = await definition("initial (𝑥, m")
    assert found.uri == document.uri
    assert found.range == types.Range(types.Position(3, 6), types.Position(3, 7))
    assert (await definition("1 [m]) * p")).range.start == after(MODEL, "let ")
    assert await definition("/ 1 [m") is None


@pytest.mark.parametrize(
    ("typed", "offered", "not_offered"),
    [
        ("req", {"require", "m"}, {"sin", "mass"}),
        ("require m <= 2 * ", {"mass", "push", "atan2", "pi"}, {"require", "km"}),
        ("param range = 3 [k", {"km", "kg", "kWh", "day"}, {"mass"}),
        ("option ", {"segments", "tolerance"}, {"backend", "sampler"}),
        ("option method = ", {"published"}, {"mass"}),
        ("# the ", set(), {"mass", "state"}),
    ],
)
async def test_completion_fits_the_place(client, typed, offered, not_offered):
    document = await opened(client, MODEL + typed)
    items = await client.text_document_completion_async(
        types.CompletionParams(document, types.Position(10, len(typed)))
    )
    labels = {item.label for item in items}
    assert offered <= labels and not labels & not_offered
