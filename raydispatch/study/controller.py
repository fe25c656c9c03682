"""Ray Tune's event loop, changed to suit thousands of short runs.

Left alone, Tune asks for a trial before there is room for it, drops a warm actor whenever no trial waits,
keeps every finished trial, and writes snapshots and a folder for each. Undoing that takes some of its
private methods, which is why Ray is pinned to one minor version.
"""

import time
from collections.abc import Iterator
from typing import Any

import ray
from ray.air.execution import PlacementGroupResourceManager
from ray.air.execution._internal import RayActorManager
from ray.exceptions import RayActorError
from ray.tune.execution.tune_controller import TuneController
from ray.tune.experiment import Trial

_STUCK_SECONDS = 30
"""After so long, an idle worker takes over a run whose own worker has not come up."""


class BareTrial(Trial):
    """A trial that writes no files and asks nothing of the cluster."""

    def __init__(self, trainable: type, **options: Any) -> None:
        self._trainable = trainable
        self.exception: Exception | None = None
        self.created = time.monotonic()
        super().__init__("run", stub=True, _setup_default_resource=False, **options)

    def get_trainable_cls(self) -> type:
        return self._trainable

    def init_local_path(self) -> None:
        pass

    def set_ray_actor(self, ray_actor: Any) -> None:
        self.temporary_state.ray_actor = ray_actor

    def handle_error(self, exc: Exception | None = None) -> None:
        self.exception = exc

    def should_recover(self) -> bool:
        return False


class Controller(TuneController):
    """Starts a trial only once a worker or a reserved place is free, so that it is chosen late."""

    def __init__(self, *, resources: Any, actor_class: Any, idle_seconds: float, **options: Any) -> None:
        super().__init__(reuse_actors=True, **options)
        self._places = _Places(resources)
        self._actor_manager = _Actors(self._places)
        self._actor_cache = _WarmActors(idle_seconds)
        # Tune's own cache would copy AWS credentials into each actor's runtime environment, and so its logs.
        self._class_cache = _OneClass(actor_class)
        self._print_trial_errors = False

    @property
    def unplaced(self) -> int:
        """Trials that are about to take a reserved place."""
        return int(self._actor_manager.num_pending_actors)

    @property
    def idle_workers(self) -> int:
        return self._actor_cache.num_cached_objects

    def reserve(self, places: int) -> None:
        """Keeps so many requests for room standing. An autoscaler sees them, and new nodes fill them."""
        self._places.reserve(places)

    def take_news(self, timeout: float) -> bool:
        """Handles whatever the workers have to say, if anything comes in time."""
        if not self._actor_manager.next(timeout=timeout):
            return False
        # Tune takes one result for each wait, and a wait costs time for every worker.
        events = self._actor_manager._actor_task_events
        futures = list(events.get_futures())
        for future in ray.wait(futures, num_returns=len(futures), timeout=0)[0] if futures else ():
            if future in events._tracked_futures:
                events.resolve_future(future)
        return True

    def start_trials(self) -> None:
        while self.idle_workers or self._places.ready > self.unplaced:
            if not self._update_trial_queue():
                break
            self._staged_trials.add(self._trials[-1])
            self._schedule_trial_actor(self._trials[-1])
        for trial in list(self._pending_trials) if self.idle_workers else ():
            if time.monotonic() - trial.created > _STUCK_SECONDS:
                self._maybe_reuse_cached_actor(trial)

    def tidy(self) -> None:
        self.on_step_end()
        for trial in self._stopped_trials | self._failed_trials:
            self._trials.remove(trial)
            for group in (self._live_trials, self._resetting_trials, self._staged_trials):
                group.discard(trial)
        for finished in (self._stopped_trials, self._failed_trials, self._trials_to_cache):
            finished.clear()
        self._pending_trials_list.clear()

    def close(self) -> None:
        """Ends the workers without waiting for their runs."""
        self._actor_manager.cleanup()

    def _unstage_trial_with_resources(self, trial: Trial) -> None:
        self._staged_trials.discard(trial)


class _Actors(RayActorManager):
    def _actor_task_failed(self, tracked_actor_task: Any, exception: Exception) -> None:
        # Tune gives up the whole study on errors that it doesn't expect, such as running out of memory.
        if not isinstance(exception, RayActorError):
            ray.kill(self._live_actors_to_ray_actors_resources[tracked_actor_task._tracked_actor][0])
            exception = RayActorError(error_msg=str(exception))
        super()._actor_task_failed(tracked_actor_task, exception)


class _Places(PlacementGroupResourceManager):
    """Placement groups that are asked for ahead of the trials that will use them."""

    def __init__(self, request: Any = None, update_interval_s: float = 0.1) -> None:
        super().__init__(update_interval_s)
        self._request = request

    @property
    def ready(self) -> int:
        return len(self._request_to_ready_pgs[self._request])

    def reserve(self, places: int) -> None:
        standing = self.ready + len(self._request_to_staged_pgs[self._request])
        for _ in range(places - standing):
            super().request_resources(self._request)
        for _ in range(standing - places):
            super().cancel_resource_request(self._request)

    def request_resources(self, resource_request: Any) -> None:
        pass

    def cancel_resource_request(self, resource_request: Any) -> None:
        pass


class _WarmActors:
    """Idle actors, the longest idle first. Stands in for Tune's cache, so it has that one's methods."""

    total_max_objects = 0

    def __init__(self, idle_seconds: float) -> None:
        self._idle_seconds = idle_seconds
        self._idle: list[tuple[float, Any]] = []

    @property
    def num_cached_objects(self) -> int:
        return len(self._idle)

    def has_cached_object(self, key: Any) -> bool:
        return bool(self._idle)

    def cache_object(self, key: Any, actor: Any) -> bool:
        self._idle.append((time.monotonic(), actor))
        return True

    def pop_cached_object(self, key: Any) -> Any:
        return self._idle.pop()[1]

    def flush_cached_objects(self, force_all: bool = False) -> Iterator[Any]:
        while self._idle and time.monotonic() - self._idle[0][0] > self._idle_seconds:
            yield self._idle.pop(0)[1]


class _OneClass:
    def __init__(self, actor_class: Any) -> None:
        self._actor_class = actor_class

    def get(self, trainable: type) -> Any:
        return self._actor_class
