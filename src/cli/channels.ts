// The descriptors that a worker is started with, after standard input, output and error and the IPC channel.

/** Log lines for a `log.file` that only one process can write to, such as a named pipe. */
export const LOG_FD = 4;
/** The stack of an event loop that is stuck. */
export const STUCK_FD = 5;
/** The controller's own output and error, for a worker that has outlived it. */
export const ORPHAN_FDS = { stdout: 6, stderr: 7 };
/** The memory of `sharedMemory: "server"`. */
export const MEMORY_FD = 8;
