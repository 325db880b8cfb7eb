//! What `--listen` serves: the page, the metrics, the report and live control.

use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use dot16_node::http::{self, Method, Request, Response, StatusCode, header};
use dot16_node::log;
use serde_json::{Map, Value, json};
use tokio::net::TcpListener;
use tokio::time::timeout;

use super::live::{Live, Phase, State, Stop};
use super::metrics;
use dot16_node::token::Token;

/// `pause` and `step` answer when the run stands still, or after this long.
const SETTLE_DEADLINE: Duration = Duration::from_secs(60);
/// The most frames in one `step`: a day.
const LONGEST_STEP: i64 = 17_280_000;
/// Where the orchestrator serves only what no node serves.
const OWN_METRICS: &str = "/metrics/own";

/// A request that is not carried out, and why.
type Refusal = (StatusCode, String);

/// The API of one run.
pub struct Api {
    pub live: Rc<Live>,
    pub token: Token,
    pub address: SocketAddr,
    /// The channel's host, for processes that could not tell under which address they are known.
    pub channel_host: Option<String>,
}

impl Api {
    /// Answers requests in the background.
    pub fn serve(self, listener: TcpListener) {
        let api = Rc::new(self);
        http::serve(listener, async move |request: Request| {
            api.answer(&request)
                .await
                .unwrap_or_else(|(status, error)| json_response(status, &json!({"error": error})))
        });
    }

    async fn answer(&self, request: &Request) -> Result<Response, Refusal> {
        self.check_origin(request)?;
        let path = request.uri().path();
        match (request.method(), path.strip_prefix("/api/")) {
            (&Method::GET | &Method::HEAD, _) => self.get(path, request),
            (&Method::POST, Some(action)) => {
                self.check_token(request)?;
                self.post(action, parse_keys(request.body())?).await?;
                Ok(json_response(StatusCode::OK, &status(&self.live.state())))
            }
            (method, _) => Err((StatusCode::METHOD_NOT_ALLOWED, format!("{path} does not take {method}"))),
        }
    }

    /// A page from elsewhere must not steer or read the run through the user's browser.
    fn check_origin(&self, request: &Request) -> Result<(), Refusal> {
        let host = header_text(request, header::HOST);
        if let Some(origin) =
            request.headers().get(header::ORIGIN).map(|origin| origin.to_str().unwrap_or("?"))
            && origin.split_once("://").is_none_or(|(_, authority)| authority != host)
        {
            return Err((StatusCode::FORBIDDEN, format!("requests from the origin {origin} are refused")));
        }
        // Such a page can also point a name of its own at the loopback address.
        let name =
            host.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).map_or(host, |(name, _)| name);
        let local =
            matches!(name, "" | "localhost") || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        if self.address.ip().is_loopback() && !local {
            return Err((StatusCode::FORBIDDEN, format!("ask for localhost or its address, not for {name}")));
        }
        Ok(())
    }

    fn check_token(&self, request: &Request) -> Result<(), Refusal> {
        if self.token.is_empty() {
            let reason = "beyond loopback, actions need a token: start the run with --api-token-file";
            return self
                .address
                .ip()
                .is_loopback()
                .then_some(())
                .ok_or((StatusCode::FORBIDDEN, reason.into()));
        }
        let offer = header_text(request, header::AUTHORIZATION).strip_prefix("Bearer").unwrap_or_default();
        let reason = "the API's token is missing or wrong: send \"Authorization: Bearer TOKEN\", or give \
                      `dot16 ctl` --api-token-file";
        self.token.matches(offer.trim()).then_some(()).ok_or((StatusCode::UNAUTHORIZED, reason.into()))
    }

    fn get(&self, path: &str, request: &Request) -> Result<Response, Refusal> {
        let state = self.live.state();
        Ok(match path {
            "/" => http::respond(
                StatusCode::OK,
                "text/html; charset=utf-8",
                dot16_page::render(&state.conductor, &state.report(false)),
            ),
            "/healthz" => http::text(StatusCode::OK, "ok"),
            "/metrics" => metrics::whole_run(&state).response(),
            OWN_METRICS => metrics::orchestrator(&state).response(),
            "/targets" => {
                json_response(StatusCode::OK, &self.targets(&state, header_text(request, header::HOST)))
            }
            "/api/report" => json_response(StatusCode::OK, &state.report(false)),
            "/api/status" => json_response(StatusCode::OK, &status(&state)),
            _ if path.starts_with("/api/") => {
                let reason = "GET serves /api/report and /api/status; actions take POST";
                return Err((StatusCode::METHOD_NOT_ALLOWED, reason.into()));
            }
            _ => {
                let reason = "there is no such path; try /, /metrics, /targets, /healthz or /api/report";
                return Err((StatusCode::NOT_FOUND, reason.into()));
            }
        })
    }

    /// Every process, in the form of Prometheus's `http_sd`. `host` is how the asker reached this one.
    fn targets(&self, state: &State, host: &str) -> Value {
        let own = if host.is_empty() { self.address.to_string() } else { host.into() };
        let labels =
            json!({"role": "orchestrator", "process": "orchestrator", "__metrics_path__": OWN_METRICS});
        let others = state.health.processes.iter().filter_map(|process| {
            let target = match (process.metrics?, &self.channel_host) {
                (address, Some(host)) if address.ip().is_unspecified() => {
                    format!("{host}:{}", address.port())
                }
                (address, _) => address.to_string(),
            };
            Some(json!({"targets": [target], "labels": {"role": process.role, "process": process.name}}))
        });
        [json!({"targets": [own], "labels": labels})].into_iter().chain(others).collect()
    }

    async fn post(&self, action: &str, mut keys: Map<String, Value>) -> Result<(), Refusal> {
        let bad = |reason: String| (StatusCode::BAD_REQUEST, reason);
        let live = &self.live;
        if live.state().phase == Phase::Ended {
            return Err((StatusCode::CONFLICT, "the run has ended".into()));
        }
        if !matches!(action, "status" | "pause" | "step" | "resume" | "stop") {
            let mut state = live.state();
            let parsed = state.plan.live_action(action, &keys).map_err(|error| bad(error.to_string()))?;
            log::line(format!("at {} s: {action} {}", state.emulated_s(), Value::Object(keys)));
            state.act(parsed);
            return Ok(());
        }

        let frames = if action == "step" { parse_frames(keys.remove("frames")).map_err(bad)? } else { 0 };
        if let Some(key) = keys.keys().next() {
            let known = if action == "step" { "only \"frames\"" } else { "no keys" };
            return Err(bad(format!("{action} takes {known}, not \"{key}\"")));
        }
        match action {
            "resume" => live.change(|state| state.pause_at = None),
            "stop" => live.change(|state| state.stop = state.stop.or(Some(Stop::Requested))),
            "pause" | "step" => {
                live.change(|state| {
                    state.pause_at = Some(state.now + frames * state.plan.world.rounds.period)
                });
                let settled = live.until(|state| match state.phase {
                    Phase::Paused => state.must_pause(),
                    phase => phase == Phase::Ended || state.pause_at.is_none(),
                });
                let _ = timeout(SETTLE_DEADLINE, settled).await;
            }
            _ => {}
        }
        Ok(())
    }
}

fn header_text(request: &Request, name: header::HeaderName) -> &str {
    request.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

fn json_response(status: StatusCode, value: &Value) -> Response {
    http::respond(status, "application/json", format!("{value:#}\n"))
}

fn parse_keys(body: &[u8]) -> Result<Map<String, Value>, Refusal> {
    if body.trim_ascii().is_empty() {
        return Ok(Map::new());
    }
    serde_json::from_slice(body).map_err(|error| {
        (StatusCode::BAD_REQUEST, format!("the body must be a JSON object of keys: {error}"))
    })
}

fn parse_frames(value: Option<Value>) -> Result<i64, String> {
    let Some(value) = value else { return Ok(1) };
    let frames = value.as_i64().or_else(|| value.as_str()?.parse().ok());
    let frames = frames.filter(|frames| (1..=LONGEST_STEP).contains(frames));
    frames.ok_or_else(|| format!("frames must be a whole number from 1 to {LONGEST_STEP}, not {value}"))
}

fn status(state: &State) -> Value {
    let (connected, mobiles) = state.mobiles_connected();
    json!({
        "scenario": state.plan.name,
        "state": if state.phase == Phase::Paused && !state.must_pause() { Phase::Running } else { state.phase },
        "emulated_s": state.emulated_s(),
        "duration_s": state.plan.duration.map(|duration| state.plan.seconds(duration)),
        "realtime_factor": state.realtime_factor(),
        "mobiles": mobiles,
        "connected": connected,
        "waiting_for": state.awaited,
    })
}
