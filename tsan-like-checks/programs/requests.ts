import { LSI_DATA_HTTP } from "heddle";
import { check, type Programs, twice } from "../harness/program.ts";

export default {
  "init_pf comes before all": {
    verdict: "clean",
    schedule: "any",
    init: ({ words }) => words.fill(7),
    threadInit: ({ words }) => check(words[0] === 7),
    requests: [({ words }) => check(words[0] === 7), ({ words }) => words[1]++],
  },
  "thread_init comes before its thread's requests": {
    verdict: "clean",
    threadInit: ({ api, words }) => words[api.thread_id % 64]++,
    requests: twice(({ api, words }) => check(words[api.thread_id % 64] === 1)),
  },
  "a hook, its handler, an event and the clean-up": {
    verdict: "clean",
    requests: [
      {
        hook: ({ words }) => words[0]++,
        thread({ words, session }) {
          words[0]++;
          session.create_event("step");
        },
        event: ({ words }) => words[0]++,
        cleanUp: ({ words }) => words[0]++,
      },
    ],
  },
  "a handler has what its hook acquired": {
    verdict: "clean",
    requests: [
      ({ words, flags }) => Atomics.store(flags, 0, ++words[0]),
      { hook: ({ flags }) => check(Atomics.load(flags, 0)), thread: ({ words }) => words[0] },
    ],
  },
  "an event and a clean-up have what their handler acquired": {
    verdict: "clean",
    requests: [
      ({ words, flags }) => Atomics.store(flags, 0, ++words[0] + ++words[1]),
      {
        thread: ({ flags, session }) => Atomics.load(flags, 0) && session.create_event("step"),
        event: ({ words }) => words[0],
        cleanUp: ({ words }) => words[1],
      },
    ],
  },
  "an event publishes what its handler wrote": {
    verdict: "clean",
    requests: [
      {
        thread: ({ words, session }) => ++words[0] && session.create_event("step"),
        event: ({ semaphore }) => semaphore(0).post(),
      },
      ({ words, semaphore }) => semaphore(0).wait() && words[0],
    ],
  },
  "hooks and loop handlers never race": {
    verdict: "clean",
    schedule: "any",
    requests: twice({
      hook: ({ words }) => words[0]++,
      async loop({ words }) {
        await new Promise(setImmediate);
        words[0]++;
      },
    }),
  },
  "a table that the first hook fills": {
    verdict: "clean",
    schedule: "any",
    requests: twice({
      hook({ words, flags }) {
        if (flags[0] === 0) words.fill(7);
        flags[0] ||= 1;
      },
      thread: ({ words }) => check(words[3] === 7),
    }),
  },
  "the loop publishes what another request wrote there": {
    verdict: "clean",
    requests: [
      { loop: ({ words }) => words[0]++ },
      { loop: ({ flags }) => Atomics.store(flags, 0, 1) },
      ({ words, flags }) => check(Atomics.load(flags, 0) && words[0]),
    ],
  },
  "a loop handler, then a thread": {
    verdict: "data-race",
    schedule: "any",
    requests: [
      { loop: ({ words }) => words[0]++ }, // here
      ({ words }) => words[0], // here
    ],
  },
  "a thread, then another request's hook": {
    verdict: "data-race",
    schedule: "any",
    requests: [
      ({ words }) => words[0]++, // here
      { hook: ({ words }) => words[0] }, // here
    ],
  },
  "the loop and a thread under one mutex": {
    verdict: "clean",
    schedule: "any",
    requests: [
      ({ words, mutex }) => mutex().run(() => words[0]++),
      {
        async loop({ words, mutex }) {
          await mutex().lock_async();
          words[0]++;
          mutex().unlock();
        },
      },
    ],
  },
  "a timer and a thread": {
    verdict: "data-race",
    requests: [
      ({ words }) => words[0], // here
      { loop: ({ api, words }) => new Promise((done) => api.set_timer(1, false, () => done(words[0]++))) }, // here
    ],
  },
  "a timer comes after the request that set it": {
    verdict: "clean",
    requests: [
      ({ words, flags }) => Atomics.store(flags, 0, ++words[0]),
      {
        loop({ api, words, flags }) {
          Atomics.load(flags, 0);
          return new Promise((done) => api.set_timer(1, false, () => done(words[0]++)));
        },
      },
    ],
  },
  "hooks, events, logging and look-ups order nothing": {
    verdict: "data-race",
    requests: twice({
      hook: ({ flags }) => flags[0]++,
      thread({ words, session, mutex }) {
        const chat = () => {
          session.log.error("a line");
          session.create_event("step");
          session.set_req_env("name", "value");
          session.append_resp_body("text");
          session.flush();
          mutex(`fresh ${Math.random()}`);
        };
        chat();
        words[0]++; // here
        chat();
      },
      event: ({ flags }) => flags[0]++,
      cleanUp: ({ flags }) => flags[0]++,
    }),
  },
  "a buffer that arrives in module data": {
    verdict: "data-race",
    requests: twice({
      hook: ({ session, words }) => session.set_module_data(LSI_DATA_HTTP, { words }),
      thread: ({ session }) => session.get_module_data(LSI_DATA_HTTP).words[0]++, // here
    }),
    init: ({ api }) => api.init_module_data(undefined, LSI_DATA_HTTP),
  },
  "a flag that arrives in module data": {
    verdict: "clean",
    requests: [
      ({ words, flags }) => Atomics.store(flags, 0, ++words[0]),
      {
        hook: ({ session, flags }) => session.set_module_data(LSI_DATA_HTTP, flags),
        thread: ({ session, words }) =>
          check(Atomics.load(session.get_module_data(LSI_DATA_HTTP), 0) && words[0]),
      },
    ],
  },
} satisfies Programs;
