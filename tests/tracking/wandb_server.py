"""As much of a W&B server as the real client needs, on loopback. It keeps what it is sent."""

import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
    """runs: by id, the fields that were sent, with `history`, `summary` and `exitcode`.

    received: the body of every request.
    status: when set, the answer to every POST.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url, self.runs, self.status = f"http://127.0.0.1:{self.server_port}", {}, None
        self.received = []
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        self.shutdown()
        self.server_close()

    def named(self):
        return {run["displayName"]: run for run in self.runs.values()}

    def graphql(self, query, given):
        if "upsertBucket" in query:
            id_ = given.get("name") or given["id"]
            run = self.runs.setdefault(id_, {"history": [], "summary": {}})
            run |= {key: value for key, value in given.items() if value}
            project = {"name": run["project"], "entity": {"name": run.get("entity", "account")}}
            bucket = {"id": id_, "name": id_, "displayName": run["displayName"], "project": project}
            return {"upsertBucket": {"bucket": bucket}}
        if "RunResumeStatus" in query and (run := self.runs.get(given["name"])):
            bucket = {
                "historyLineCount": len(run["history"]),
                "historyTail": json.dumps([json.dumps(row) for row in run["history"][-1:]]),
                "summaryMetrics": json.dumps(run["summary"]),
                **{"eventsLineCount": 0, "logLineCount": 0, "eventsTail": "[]", "config": "{}"},
                "wandbConfig": '{"t": 1}',
            }
            return {"model": {"bucket": bucket}}
        if "viewer" in query:
            return {"viewer": {"id": "user", "username": "user", "entity": "account"}}
        if "createRunFiles" in query:
            files = [{"name": name, "uploadUrl": f"{self.url}/upload"} for name in given["files"]]
            return {"createRunFiles": {"runID": "", "uploadHeaders": [], "files": files}}
        if "createArtifact(" in query:
            artifact = {"id": "table", "state": "COMMITTED", "artifactSequence": {}}
            return {"createArtifact": {"artifact": artifact}}
        return {"project": None}

    def stream(self, run, sent):
        files = {name: part["content"] for name, part in sent.get("files", {}).items()}
        run["history"] += map(json.loads, files.get("wandb-history.jsonl", []))
        for line in files.get("wandb-summary.json", []):
            run["summary"] = json.loads(line)
        run["exitcode"] = sent.get("exitcode")


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.read()
        if self.server.status:
            return self.answer({"errors": [{"message": "on purpose"}]}, self.server.status)
        if self.path == "/graphql":
            sent = json.loads(body)
            return self.answer({"data": self.server.graphql(sent["query"], sent.get("variables") or {})})
        if self.path.endswith("/file_stream"):
            self.server.stream(self.server.runs[self.path.split("/")[-2]], json.loads(body))
        self.answer({})

    def do_GET(self):
        self.read()
        self.answer({})

    do_PUT = do_GET

    def read(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        self.server.received.append(body)
        return body

    def answer(self, value, status=200):
        body = json.dumps(value).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
