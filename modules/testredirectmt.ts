import * as lsi from "heddle";

const ACTIONS = new Map([
  ["internal", lsi.LSI_URL_REDIRECT_INTERNAL],
  ["301", lsi.LSI_URL_REDIRECT_301],
  ["302", lsi.LSI_URL_REDIRECT_302],
  ["303", lsi.LSI_URL_REDIRECT_303],
  ["307", lsi.LSI_URL_REDIRECT_307],
]);

export default lsi.defineModule({
  about: "Redirects from a thread to /hello.txt: ?internal, ?301, ?302, ?303 or ?307",
  reqhandler: {
    ts_hdlr_ctx: lsi.LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const action = ACTIONS.get(session.get_req_query_string() || "302");
      if (action === undefined) return 400;
      // The redirect is carried out when the handler has returned.
      return session.set_uri_qs(action | lsi.LSI_URL_QS_DELETE, "/hello.txt");
    },
  },
});
