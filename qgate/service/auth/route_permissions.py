"""How a route says who may call it. The app refuses to start with one that does not say.

@router.get("/v1/things", dependencies=[MAY_READ])
def things(caller: CurrentCaller) -> ...: ...
"""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request
from fastapi.routing import APIRoute
from starlette.routing import BaseRoute

from qgate.service.auth.roles import ROLES, Permission
from qgate.service.auth.tokens import Caller
from qgate.service.http.problems import Refusal


@dataclass(frozen=True)
class AccessRule:
    permission: Permission | None
    """None for a public route."""

    async def __call__(self, request: Request) -> None:
        if self.permission and not (caller := await _caller(request)).may(self.permission):
            raise Refusal(
                "forbidden",
                f"This needs the role {' or '.join(ROLES[self.permission])}, "
                f"and your token's is {caller.role}.",
            )


async def _caller(request: Request) -> Caller:
    caller: Caller | None = request.state.caller
    if caller is None:  # A public route's pattern matched this one's path too.
        raise Refusal("unauthorized", "This path needs a token.")
    return caller


PUBLIC = Depends(AccessRule(None))
MAY_ENTER = Depends(AccessRule("enter"))
MAY_REVIEW = Depends(AccessRule("review"))
MAY_VIEW = Depends(AccessRule("view"))
MAY_RECORD = Depends(AccessRule("record"))
MAY_READ = Depends(AccessRule("read"))
MAY_AUDIT = Depends(AccessRule("audit"))
MAY_MANAGE = Depends(AccessRule("manage"))

CurrentCaller = Annotated[Caller, Depends(_caller)]


def rule_of(route: BaseRoute) -> AccessRule:
    declared = route.dependencies if isinstance(route, APIRoute) else []
    match [each.dependency for each in declared if isinstance(each.dependency, AccessRule)]:
        case [rule]:
            return rule
    raise TypeError(f"{route!r} must be a plain route with exactly one access rule")
