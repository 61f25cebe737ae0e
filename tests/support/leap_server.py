"""A loopback stand-in for D-Wave's solver API, for Ocean's real clients to talk to."""

import base64
import hashlib
import json
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import dimod
import dwave.graphs
import numpy as np
from dwave.cloud.testing.mocks import qpu_problem_timing_data
from dwave.samplers import SimulatedAnnealingSampler
from support.ocean import pin_endpoints

TOKEN = "TEST-0123456789abcdef0123456789abcdef"
ACCESS_MICROSECONDS = 15_000
QUOTA_MESSAGE = "Problem not accepted because user has insufficient remaining solver access time"


def qpu_properties(graph):
    """A small chip with some broken qubits, and ranges unlike those of the simulated QPU."""
    qubits = [qubit for qubit in sorted(graph) if qubit % 97 != 5]
    family, rows = graph.graph["family"], graph.graph["rows"]
    sums = "per_group_coupling_range" if family == "zephyr" else "per_qubit_coupling_range"
    return {
        "category": "qpu",
        "supported_problem_types": ["ising", "qubo"],
        "topology": {"type": family, "shape": [rows, 4] if family == "zephyr" else [rows]},
        "num_qubits": max(graph) + 1,
        "qubits": qubits,
        "couplers": sorted(sorted(edge) for edge in graph.subgraph(qubits).edges),
        "h_range": [-1.5, 1.5],
        "j_range": [-0.8, 0.8],
        "extended_j_range": [-1.6, 0.8],
        sums: [-3.0, 2.5],
        "num_reads_range": [1, 1000],
        "annealing_time_range": [1.0, 2000.0],
        "default_annealing_time": 20.0,
        "problem_run_duration_range": [0.0, 1e6],
        "problem_timing_data": qpu_problem_timing_data("advantage"),
        "parameters": dict.fromkeys(["num_reads", "annealing_time", "auto_scale", "label"], ""),
    }


HYBRID_PROPERTIES = {
    "category": "hybrid",
    "version": "2.2",
    "supported_problem_types": ["bqm"],
    "minimum_time_limit": [[1, 3.0], [100, 3.0], [200, 5.0], [1000, 21.0]],
    "maximum_time_limit_hrs": 1.0,
    "maximum_number_of_variables": 1000,
    "parameters": {"time_limit": ""},
}


class LeapServer:
    """`faults[k]` is what happens to submission k, counted from 0; `fault` to all the others.

    `later["poll"]`, `later["download"]` and `later["upload"]` list what happens to the next such
    requests: an HTTP status, "dropped" for a closed connection, or "garbled".
    """

    def __init__(self):
        self.solvers = {
            "Stand_in_pegasus": qpu_properties(dwave.graphs.pegasus_graph(6)),
            "Stand_in_zephyr": qpu_properties(dwave.graphs.zephyr_graph(2)),
            "stand_in_hybrid": HYBRID_PROPERTIES,
        }
        self.online = True
        self.faults = {}
        self.fault = None
        self.later = {"poll": [], "download": [], "upload": []}
        self.requests = []
        self.submissions = []
        self.on_submission = lambda: None
        self._uploads = []
        self._problems = {}
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.stand_in = self
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()

    def configure(self, monkeypatch, folder, extra="", retries=0):
        """Point Ocean's configuration, in this process and its children, at this server only."""
        path = folder / "dwave.conf"
        path.write_text(
            f"[defaults]\ntoken = {TOKEN}\ncache_enabled = false\n"
            f"poll_backoff_min = 0.001\nhttp_retry_total = {retries}\n{extra}\n"
        )
        monkeypatch.setenv("DWAVE_CONFIG_FILE", str(path))
        pin_endpoints(monkeypatch, self._http.server_port)

    def close(self):
        self._http.shutdown()
        self._http.server_close()

    def respond(self, method, url, token, body):
        """(HTTP status, JSON data)."""
        self.requests.append((method, url))
        if token != TOKEN:
            return 401, {"error_code": 401, "error_msg": f"Invalid token {token}"}
        match method, urlsplit(url).path.strip("/").split("/"):
            case "GET", ["solvers", "remote"]:
                return 200, [self._solver(name) for name in self.solvers]
            case "GET", ["solvers", "remote", name] if name in self.solvers:
                return 200, self._solver(name)
            case "POST", ["problems"]:
                return self._submit_batch(json.loads(body))
            case "GET", ["problems"] if self.later["poll"]:
                return self._scripted("poll")
            case "GET", ["problems", _] if self.later["download"]:
                return self._scripted("download")
            case "POST", ["bqm", "multipart"] if self.later["upload"]:
                return self._scripted("upload")
            case "GET", ["problems"]:
                wanted = parse_qs(urlsplit(url).query)["id"][0].split(",")
                return 200, [_without_answer(self._problems[name]) for name in wanted]
            case "GET", ["problems", name]:
                return 200, self._problems[name]
            case "POST", ["bqm", "multipart"]:
                self._uploads.append(b"")
                return 200, {"id": str(len(self._uploads) - 1)}
            case "PUT", ["bqm", "multipart", number, "part", "1"]:
                self._uploads[int(number)] = body
                return 200, {}
            case "GET", ["bqm", "multipart", number, "status"]:
                data = self._uploads[int(number)]
                part = {"part_number": 1, "checksum": hashlib.md5(data).hexdigest()}
                return 200, {"status": "UPLOAD_IN_PROGRESS", "parts": [part] if data else []}
            case "POST", ["bqm", "multipart", _, "combine"]:
                return 200, {}
        return 404, {"error_code": 404, "error_msg": "Not found"}

    def _scripted(self, kind):
        fault = self.later[kind].pop(0)
        if fault == "dropped":
            return None, None
        if fault == "garbled":
            return 200, "<html>"
        return fault, {"error_code": fault, "error_msg": f"Fault for {TOKEN}"}

    def _solver(self, name):
        return {
            "identity": {"name": name},
            "status": "ONLINE" if self.online else "OFFLINE",
            "description": "",
            "avg_load": 0.0,
            "properties": self.solvers[name],
        }

    def _submit_batch(self, jobs):
        """Ocean sends jobs that wait in its queue together, and expects a reply for each."""
        replies = []
        for job in jobs:
            status, data = self._submit(job)
            if status != 200:
                return status, data
            replies += data
        return 200, replies

    def _submit(self, job):
        number = len(self.submissions)
        self.submissions.append(job)
        self.on_submission()
        fault = self.faults.get(number, self.fault)
        if fault == "busy":
            return 503, {"error_code": 503, "error_msg": f"Unavailable for {TOKEN}"}
        if fault == "quota":
            return 200, [{"error_code": 403, "error_msg": QUOTA_MESSAGE}]
        if fault == "refused":
            return 200, [{"error_code": 400, "error_msg": "Invalid parameter"}]
        queued = {
            "id": f"problem-{number}",
            "type": job["type"],
            "solver": job["solver"],
            "status": "PENDING",
        }
        error = {"offline": "Solver is offline", "failure": f"Error for {TOKEN}"}.get(fault)
        try:
            answer = self._hybrid_answer(job) if job["type"] == "bqm" else self._qpu_answer(job)
        except ValueError as refusal:
            error = str(refusal)
        if fault == "stuck":
            outcome = {}
        elif error:
            outcome = {"status": "FAILED", "error_message": error}
        else:
            outcome = {"status": "COMPLETED", "answer": answer}
        self._problems[queued["id"]] = queued | outcome
        return 200, [queued]

    def _hybrid_answer(self, job):
        bqm = dimod.BinaryQuadraticModel.from_file(self._uploads[int(job["data"]["data"])])
        best = SimulatedAnnealingSampler().sample(bqm, num_reads=8, seed=1).truncate(1)
        best.info.clear()
        charged = int(1e6 * job["params"]["time_limit"])
        best.info.update(charge_time=charged, qpu_access_time=ACCESS_MICROSECONDS)
        return {"format": "bq", "data": best.to_serializable()}

    def _qpu_answer(self, job):
        properties = self.solvers[job["solver"]["name"]]
        fields = dict(zip(properties["qubits"], _doubles(job["data"]["lin"]), strict=True))
        fields = {qubit: value for qubit, value in fields.items() if not np.isnan(value)}
        edges = [(u, v) for u, v in properties["couplers"] if u in fields and v in fields]
        couplings = dict(zip(edges, _doubles(job["data"]["quad"]), strict=True))
        bqm = job["physical"] = dimod.BinaryQuadraticModel.from_ising(fields, couplings)
        for name, values in (
            ("h_range", fields.values()),
            ("extended_j_range", couplings.values()),
            ("per_qubit_coupling_range", [sum(bqm.adj[qubit].values()) for qubit in fields]),
        ):
            low, high = properties.get(name, (-np.inf, np.inf))
            is_scaled_here = job["params"].get("auto_scale", True)
            if not is_scaled_here and not all(low <= value <= high for value in values):
                raise ValueError(f"A value is outside {name}")
        samples = SimulatedAnnealingSampler().sample(
            bqm, num_reads=job["params"]["num_reads"], num_sweeps=60, beta_range=(0.7, 30), seed=1
        )
        samples = samples.aggregate()
        spins = samples.record.sample[:, [samples.variables.index(qubit) for qubit in fields]]
        return {
            "format": "qp",
            "num_variables": properties["num_qubits"],
            "active_variables": _encoded(list(fields), "<i4"),
            "solutions": _encoded(np.packbits(spins > 0, axis=1), "u1"),
            "energies": _encoded(samples.record.energy, "<f8"),
            "num_occurrences": _encoded(samples.record.num_occurrences, "<i4"),
            "timing": {"qpu_access_time": ACCESS_MICROSECONDS},
        }


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Content-Encoding") == "deflate":
            body = zlib.decompress(body)
        token = self.headers.get("X-Auth-Token")
        status, data = self.server.stand_in.respond(self.command, self.path, token, body)
        if status is None:
            return
        text = (data if isinstance(data, str) else json.dumps(data)).encode()
        accepted = self.headers.get("Accept", "")
        self.send_response(status)
        self.send_header("Content-Type", accepted if "vnd." in accepted else "application/json")
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    do_GET = do_POST = do_PUT = _serve

    def log_message(self, *arguments):
        """Stay quiet."""


def _without_answer(problem):
    return {key: value for key, value in problem.items() if key != "answer"}


def _doubles(text):
    return np.frombuffer(base64.b64decode(text), "<f8")


def _encoded(values, kind):
    return base64.b64encode(np.asarray(values, kind).tobytes()).decode()
