// Two node:cluster workers of another peer.
import cluster from "node:cluster";

const [exec, ...args] = process.argv.slice(2);
cluster.setupPrimary({ exec, args });
cluster.fork();
cluster.fork();
