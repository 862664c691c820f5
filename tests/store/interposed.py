"""A store that calls a hook before each of its smallest steps, so that a test can act between any two."""

from trslds.store import FitStore
from trslds.store.objects import Memory, Objects


class Interposed(Objects):
    def __init__(self, inner, hook):
        self.location, self._inner, self._hook = inner.location, inner, hook

    def get_many(self, keys):
        return [self._step(self._inner.get, key) for key in keys]

    def put_many(self, items):
        for key, content in items:
            self._step(self._inner.put, key, content)

    def move_many(self, moves):
        return all([self._move(source, target) for source, target in moves])  # noqa: C419

    def _move(self, source, target):
        self._hook(source)
        if not isinstance(self._inner, Memory):
            return self._inner.move_many([(source, target)])
        # In memory, move as S3 does: a copy, and then a delete.
        if (content := self._inner.get(source)) is not None:
            self._inner.put(target, content)
        self.remove([source])
        return content is not None

    def remove(self, keys):
        for key in keys:
            self._hook(key)
            self._inner.remove([key])

    def sizes(self, folder=""):
        return self._step(self._inner.sizes, folder)

    def _step(self, act, key, *rest):
        self._hook(key)
        return act(key, *rest)


def interposed(store, hook):
    return FitStore(Interposed(store.objects, hook), store.attributes, store.trials)


def at_step(number, act):
    """A hook that acts once, before step `number`. `hook.steps` counts the steps taken."""

    def hook(_key):
        hook.steps += 1
        if hook.steps == number + 1:
            act()

    hook.steps = 0
    return hook
