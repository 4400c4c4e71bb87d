"""The child process that reads uploads, so that neither their time nor their memory is the service's."""

import traceback
from multiprocessing.connection import Connection
from pathlib import Path

from hessbench.core.errors import DataError
from hessbench.service.errors import TooLarge
from hessbench.workers.child import serve_parent

UPLOAD = "upload"
ARCHIVE = "archive"


def main(connection: Connection) -> None:
    """For each set of options, turn the scratch folder's upload into an archive. Answers its info, or the error."""
    from hessbench.data.archive import save_dataset
    from hessbench.data.intake import read_dataset

    while True:
        options, limits = connection.recv()
        try:
            dataset = read_dataset(Path(UPLOAD), options, limits)
            Path(UPLOAD).unlink()
            save_dataset(dataset, ARCHIVE)
        except (DataError, OSError) as error:
            connection.send(error)
        except MemoryError:
            connection.send(TooLarge("The service has too little memory for this data."))
        except Exception as error:
            connection.send(RuntimeError("".join(traceback.format_exception(error))))
        else:
            connection.send(dataset.info)
            del dataset


if __name__ == "__main__":
    serve_parent(main)
