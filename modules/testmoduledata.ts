import {
  defineModule,
  type LoopSession,
  LSI_DATA_FILE,
  LSI_DATA_IP,
  LSI_DATA_L4,
  LSI_DATA_VHOST,
  LSI_OK,
  LSI_VAR_PATH_TRANSLATED,
} from "heddle";

interface Counter {
  hits: number;
}

// On the loop, module data is the very object that was stored, so it can be changed in place.
function count(session: LoopSession, level: number): number {
  const counter = session.get_module_data<Counter>(level) ?? { hits: 0 };
  session.set_module_data(level, counter);
  return ++counter.hits;
}

export default defineModule({
  about:
    "Counts requests by connection, address, virtual host and file: /testmoduledata/<a file under docRoot>",
  init_pf(api) {
    api.init_module_data(
      ({ hits }: Counter) => api.log.info("A connection closed after %d requests", hits),
      LSI_DATA_L4,
    );
  },
  reqhandler: {
    begin_process(session) {
      const path = session.get_req_var_by_id(LSI_VAR_PATH_TRANSLATED);
      const isFile = path !== undefined && session.init_file_type_mdata(path) === LSI_OK;
      const counts = {
        connection: count(session, LSI_DATA_L4),
        address: count(session, LSI_DATA_IP),
        vhost: count(session, LSI_DATA_VHOST),
        file: isFile ? count(session, LSI_DATA_FILE) : null,
      };
      session.set_resp_header("Content-Type", "application/json");
      session.append_resp_body(`${JSON.stringify(counts)}\n`);
      session.end_resp();
    },
  },
});
