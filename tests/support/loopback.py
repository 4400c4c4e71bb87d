"""What the tests' own proxies share."""

import threading


class InBackground:
    """For a `socketserver` class: as a context manager, it serves in a thread."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
