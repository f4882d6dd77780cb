// Keeps a page that was left open from showing a person who is no longer signed in.

import { get } from "./api.js";

document.addEventListener("visibilitychange", () => document.hidden || get("/v1/devices").catch(() => {}));
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
