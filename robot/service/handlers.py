"""What each command of the protocol does. These run on the server's thread."""

from concurrent.futures import Future
from functools import partial
from typing import Any

from estimator.geometry import Pose, wrap
from piloc.errors import InputError
from robot.server import commands
from robot.server.connection import Connection
from robot.server.dispatch import Action
from robot.server.server import Server
from robot.service.downloads import Downloads
from robot.service.drive_control import DriveControl
from robot.service.estimator_loop import EstimatorLoop
from robot.service.first_checks import FirstChecks
from robot.service.input_queue import InputQueue
from robot.service.map_care import MapCare
from robot.service.map_manager import MapManager
from robot.service.pushed_readings import PushedReadings


class Handlers:
    def __init__(
        self,
        server: Server,
        inputs: InputQueue,
        loop: EstimatorLoop,
        maps: MapManager,
        drive: DriveControl,
        pushed: PushedReadings,
        checks: FirstChecks,
    ) -> None:
        self._checks = checks
        self._inputs, self._loop, self._drive, self._pushed = inputs, loop, drive, pushed
        download = Downloads(maps.folder, maps.kind).start
        self._care = care = MapCare(maps)
        self.table: dict[str, tuple[type[commands.Request], Action]] = {
            "subscribe": (commands.Subscribe, lambda client, asked: server.subscribe(client, asked.topics)),
            "latest": (commands.Request, lambda *_: self._latest()),
            "set_pose": (commands.SetPose, self._set_pose),
            "search": (commands.Request, lambda *_: inputs.submit(lambda: loop.session.localizer.search())),
            "load_map": (commands.LoadMap, lambda client, asked: maps.load(asked)),
            "start_mapping": (commands.StartMapping, lambda client, asked: maps.start(asked)),
            "save_map": (commands.SaveMap, lambda client, asked: maps.save(asked)),
            "discard_map": (commands.Request, lambda *_: maps.discard()),
            "list_maps": (commands.Request, lambda *_: maps.list()),
            "download_map": (commands.NamedMap, lambda client, asked: download(client, asked.name)),
            "upload_map": (commands.UploadMap, care.upload),
            "edit_map": (commands.EditMap, lambda client, asked: care.edit(asked)),
            "rename_map": (commands.RenameMap, lambda client, asked: care.rename(asked.name, asked.to)),
            "delete_map": (commands.NamedMap, lambda client, asked: care.delete(asked.name)),
            "revert_map": (commands.NamedMap, lambda client, asked: care.revert(asked.name)),
            "begin_check": (
                commands.Check,
                lambda client, asked: inputs.submit(partial(checks.begin, client, asked.step)),
            ),
            "end_check": (
                commands.Check,
                lambda client, asked: inputs.submit(partial(checks.end, asked.step)),
            ),
            "drive": (commands.Drive, self._drive_at),
            "stop": (commands.Request, lambda client, asked: drive.stop(client)),
            "hold": (commands.Request, lambda *_: drive.hold()),
            "release": (commands.Request, lambda *_: drive.release()),
            "odometry": (commands.WheelPose, pushed.add_odometry),
            "scan": (commands.Sweep, pushed.add_scan),
        }

    def on_leave(self, client: Connection) -> None:
        self._drive.leave(client)
        self._checks.leave(client)
        self._pushed.on_leave(client)
        self._care.on_leave(client)

    def _drive_at(self, client: Connection, request: commands.Drive) -> None:
        if client.is_behind and (request.v or request.omega):
            raise InputError("this command was held up behind your odometry, and may be old")
        self._drive.drive(client, request.v, request.omega)

    def _latest(self) -> Future[Any]:
        reply: Future[Any] = Future()
        reply.set_result({"pose": self._loop.pose_message})
        return reply

    def _set_pose(self, client: Connection, asked: commands.SetPose) -> Future[Any]:
        pose = Pose(asked.x, asked.y, wrap(asked.theta))
        return self._inputs.submit(lambda: self._loop.session.localizer.set_pose(pose))
