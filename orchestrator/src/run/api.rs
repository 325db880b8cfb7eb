//! What `--listen` serves: the page, the metrics, the report and live control.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use bytes::Bytes;
use dot16_conductor::{Observation, observe};
use dot16_node::http;
use serde::Serialize;
use serde_json::{Map, Value, json};
use tokio::time::timeout;

use super::actor::{Command, Order, Refusal};
use super::control::{Control, Phase, Stop};
use super::guard::{Denial, Guard, header_text};
use super::handle::Handle;
use super::metrics;
use super::view::View;

/// `pause` and `step` answer when the run stands still, or after this long.
const SETTLE_DEADLINE: Duration = Duration::from_secs(60);
/// The most frames in one `step`: a day.
const LONGEST_STEP: i64 = 17_280_000;
/// Where the orchestrator serves only what no node serves.
const OWN_METRICS: &str = "/metrics/own";
/// An action's name follows this in its path.
const ACTIONS: &str = "/api/";

/// The API of one run.
pub struct Api {
    pub run: Handle,
    pub guard: Guard,
    /// The channel's host, for processes that could not tell under which address they are known.
    pub channel_host: Option<String>,
}

impl Api {
    pub fn routes(self) -> Router {
        let api = Arc::new(self);
        Router::new()
            .route("/", reading(page))
            .route("/healthz", get(async || http::text(StatusCode::OK, "ok")))
            .route("/metrics", reading(|view| metrics::whole_run(view).response()))
            .route(OWN_METRICS, reading(|view| metrics::orchestrator(view).response()))
            .route("/targets", get(targets))
            .route("/api/report", reading(report).post(act))
            .route("/api/status", reading(status).post(act))
            .route("/api/observation", reading(observation).post(act))
            .route("/api/events", get(events).post(act))
            .route("/api/", post(act))
            .route("/api/{*action}", post(act))
            .method_not_allowed_fallback(no_route)
            .fallback(no_route)
            .layer(from_fn_with_state(api.clone(), check_origin))
            .with_state(api)
    }
}

/// A request that is not carried out, and why.
struct Error(StatusCode, String);

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        json_response(self.0, &json!({"error": self.1}))
    }
}

impl From<Denial> for Error {
    fn from((status, reason): Denial) -> Self {
        Self(status, reason)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Ended => Self(StatusCode::CONFLICT, "the run has ended".into()),
            Refusal::BadAction(reason) => Self(StatusCode::BAD_REQUEST, reason),
        }
    }
}

impl From<anyhow::Error> for Error {
    fn from(error: anyhow::Error) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
    }
}

async fn check_origin(State(api): State<Arc<Api>>, request: Request, next: Next) -> Result<Response, Error> {
    api.guard.check_origin(request.headers())?;
    Ok(next.run(request).await)
}

async fn no_route(method: Method, uri: Uri) -> Error {
    let path = uri.path();
    if method != Method::GET && method != Method::HEAD {
        Error(StatusCode::METHOD_NOT_ALLOWED, format!("{path} does not take {method}"))
    } else if path.starts_with(ACTIONS) {
        Error(
            StatusCode::METHOD_NOT_ALLOWED,
            "GET serves /api/report, /api/status, /api/observation and /api/events; actions take POST".into(),
        )
    } else {
        let reason = "there is no such path; try /, /metrics, /targets, /healthz or /api/report";
        Error(StatusCode::NOT_FOUND, reason.into())
    }
}

/// The route that answers GET with what `answer` makes of the run.
fn reading(answer: fn(&View) -> Response) -> MethodRouter<Arc<Api>> {
    get(move |State(api): State<Arc<Api>>| async move { api.run.read(answer).await.map_err(Error::from) })
}

fn page(view: &View) -> Response {
    let page = dot16_page::render(view.conductor, &view.report(false), &format!("{:?}", view.phase));
    http::respond(StatusCode::OK, "text/html; charset=utf-8", page)
}

fn report(view: &View) -> Response {
    json_response(StatusCode::OK, &view.report(false).to_json())
}

fn observation(view: &View) -> Response {
    compact_response(&observe(view.conductor))
}

/// The status, with the observation in it.
fn observed_status(view: &View) -> Response {
    #[derive(Serialize)]
    struct Answer<'a> {
        #[serde(flatten)]
        status: Value,
        observation: Observation<'a>,
    }
    compact_response(&Answer { status: status_of(view), observation: observe(view.conductor) })
}

async fn events(State(api): State<Arc<Api>>, uri: Uri) -> Result<Response, Error> {
    let bad = |reason| Error(StatusCode::BAD_REQUEST, reason);
    let number = |query: &str| {
        let number = query.strip_prefix("after=").and_then(|number| number.parse().ok());
        number.ok_or_else(|| bad(format!("ask for ?after=N with a whole number, not ?{query}")))
    };
    let after = uri.query().filter(|query| !query.is_empty()).map(number).transpose()?;
    let body = api.run.read(move |view| view.journal.since(after)).await?.map_err(bad)?;
    Ok(http::respond(StatusCode::OK, "application/json", body))
}

fn status(view: &View) -> Response {
    json_response(StatusCode::OK, &status_of(view))
}

fn status_of(view: &View) -> Value {
    let (connected, mobiles) = view.mobiles_connected();
    json!({
        "scenario": view.plan.name,
        "state": view.phase,
        "emulated_s": view.emulated_s(),
        "duration_s": view.plan.duration.map(|duration| view.plan.seconds(duration)),
        "realtime_factor": view.realtime_factor(),
        "mobiles": mobiles,
        "connected": connected,
        "waiting_for": view.awaited,
    })
}

/// Every process, in the form of Prometheus's `http_sd`.
async fn targets(State(api): State<Arc<Api>>, headers: HeaderMap) -> Result<Response, Error> {
    let host = header_text(&headers, header::HOST);
    let own = if host.is_empty() { api.guard.address.to_string() } else { host.into() };
    let labels = json!({"role": "orchestrator", "process": "orchestrator", "__metrics_path__": OWN_METRICS});
    let processes = api.run.read(|view| view.health.processes.clone()).await?;
    let others = processes.iter().filter_map(|process| {
        let target = match (process.metrics?, &api.channel_host) {
            (address, Some(host)) if address.ip().is_unspecified() => format!("{host}:{}", address.port()),
            (address, _) => address.to_string(),
        };
        Some(json!({"targets": [target], "labels": {"role": process.role, "process": process.name}}))
    });
    let groups = [json!({"targets": [own], "labels": labels})].into_iter().chain(others);
    Ok(json_response(StatusCode::OK, &groups.collect()))
}

async fn act(
    State(api): State<Arc<Api>>,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Error> {
    let bad = |reason| Error(StatusCode::BAD_REQUEST, reason);
    api.guard.check_token(&headers)?;
    let keys = parse_keys(&body).map_err(bad)?;
    if api.run.control().phase() == Phase::Ended {
        return Err(Refusal::Ended.into());
    }
    let action = uri.path().strip_prefix(ACTIONS).unwrap_or_default();
    let (command, observes) = parse_command(action, keys).map_err(bad)?;
    if let Some(command) = command {
        let pauses = matches!(command, Command::Act(_, Some(_)));
        api.run.ask(command).await??;
        if pauses {
            let _ = timeout(SETTLE_DEADLINE, api.run.until(Control::has_settled)).await;
        }
    }
    Ok(api.run.read(if observes { observed_status } else { status }).await?)
}

fn json_response(status: StatusCode, value: &Value) -> Response {
    http::respond(status, "application/json", format!("{value:#}\n"))
}

/// For what a program asks for in every frame.
fn compact_response(value: &impl Serialize) -> Response {
    match serde_json::to_string(value) {
        Ok(body) => http::respond(StatusCode::OK, "application/json", body + "\n"),
        Err(error) => Error::from(anyhow::Error::from(error)).into_response(),
    }
}

fn parse_keys(body: &[u8]) -> Result<Map<String, Value>, String> {
    if body.trim_ascii().is_empty() {
        return Ok(Map::new());
    }
    serde_json::from_slice(body).map_err(|error| format!("the body must be a JSON object of keys: {error}"))
}

/// What `action` asks of the run, and whether the answer is to hold the observation. `status` asks nothing.
fn parse_command(action: &str, mut keys: Map<String, Value>) -> Result<(Option<Command>, bool), String> {
    let mut observes = false;
    let (command, known) = match action {
        "status" => (None, "no keys"),
        "pause" => (Some(Command::Act(Vec::new(), Some(0))), "no keys"),
        "resume" => (Some(Command::Resume), "no keys"),
        "stop" => (Some(Command::Stop(Stop::Requested)), "no keys"),
        "step" => {
            observes = parse_observe(keys.remove("observe"))?;
            let actions = keys.remove("actions").map_or(Ok(Vec::new()), parse_actions)?;
            let command = Command::Act(actions, Some(parse_frames(keys.remove("frames"))?));
            (Some(command), "only \"frames\", \"actions\" and \"observe\"")
        }
        "actions" => {
            let actions = parse_actions(keys.remove("actions").unwrap_or_default())?;
            (Some(Command::Act(actions, None)), "only \"actions\"")
        }
        _ => return Ok((Some(Command::Act(vec![(action.into(), keys)], None)), false)),
    };
    match keys.keys().next() {
        Some(key) => Err(format!("{action} takes {known}, not \"{key}\"")),
        None => Ok((command, observes)),
    }
}

fn parse_actions(list: Value) -> Result<Vec<Order>, String> {
    let action = |entry| {
        let Value::Object(mut keys) = entry else { return None };
        Some((keys.shift_remove("do")?.as_str()?.to_owned(), keys))
    };
    let actions =
        if let Value::Array(entries) = list { entries.into_iter().map(action).collect() } else { None };
    actions.ok_or_else(|| r#"actions must be a list such as [{"do": "idle", "node": "car"}]"#.into())
}

fn parse_observe(value: Option<Value>) -> Result<bool, String> {
    let Some(value) = value else { return Ok(false) };
    let observes = value.as_bool().or_else(|| value.as_str()?.parse().ok());
    observes.ok_or_else(|| format!("observe must be true or false, not {value}"))
}

fn parse_frames(value: Option<Value>) -> Result<i64, String> {
    let Some(value) = value else { return Ok(1) };
    let frames = value.as_i64().or_else(|| value.as_str()?.parse().ok());
    let frames = frames.filter(|frames| (1..=LONGEST_STEP).contains(frames));
    frames.ok_or_else(|| format!("frames must be a whole number from 1 to {LONGEST_STEP}, not {value}"))
}
