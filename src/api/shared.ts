export type LoopSharedApi = object;
export type ThreadSharedApi = object;
