/** One handler's work on one request. */
export interface HandlerRun {
  /** The handler's code is under way. A redirect that it asked for waits until it is not. */
  readonly running: boolean;
  /** The request cannot be cleaned up yet. When this turns false, the run calls `exchange.handlerLetGo()`. */
  readonly holdsRequest: boolean;
  /** Other requests are waiting for what this one holds, so a slow client gets less patience. */
  readonly inDemand: boolean;
  start(): void;
  /** More of the request body can be read, or it has ended. */
  onBodyReadable(): void;
  /** The response, which was full, may have room. */
  onResponseRoom(): void;
  /** Its output is no longer wanted. Called at most once. */
  cancel(): void;
  /** For `set_handler_write_state`. */
  setWriteState?(on: boolean): void;
}
