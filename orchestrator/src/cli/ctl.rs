//! `dot16 ctl` and `dot16 health`: clients of a running emulation's HTTP API.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow};
use axum::http::{Method, Request, Response, header};
use bytes::Bytes;
use clap::Args;
use dot16_node::http;
use serde_json::{Map, Value};

use crate::failure::{Blame, Failure};
use crate::flags::values::{self, DEFAULT_API};
use crate::terminal;
use dot16_node::token::{API_VARIABLE, Token};

/// A long `step` is answered, unfinished, well before this.
const CTL_DEADLINE: Duration = Duration::from_secs(90);
const HEALTH_DEADLINE: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct CtlArgs {
    /// status, pause, step, resume, stop; or an event: handover, move, set-link, set-weight, set-flow,
    /// configure, power-off, power-on, idle, kill, restart
    #[arg(value_parser = values::action)]
    action: String,
    /// The action's keys, as in a scenario's [[event]]; for step, frames=N
    #[arg(value_name = "KEY=VALUE", value_parser = values::pair)]
    keys: Vec<(String, String)>,
    /// The address given to `dot16 run --listen`
    #[arg(long, visible_alias = "listen", value_name = "ADDR", env = "DOT16_API", default_value = DEFAULT_API)]
    #[arg(value_parser = values::address)]
    api: String,
    /// The file with the API's token [default: the token in DOT16_API_TOKEN, or none]
    #[arg(long, value_name = "FILE", env = "DOT16_API_TOKEN_FILE")]
    api_token_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct HealthArgs {
    /// The address given to --listen or --metrics
    #[arg(value_name = "ADDR", default_value = DEFAULT_API, value_parser = values::address)]
    address: String,
}

pub fn ctl(CtlArgs { action, keys, api, api_token_file }: CtlArgs) -> Result<(), Failure> {
    let mut request = Request::new(Bytes::new());
    *request.uri_mut() = format!("/api/{action}").parse().bad_input()?;
    if action != "status" || !keys.is_empty() {
        let token = Token::read(api_token_file.as_deref(), API_VARIABLE).bad_input()?;
        let bearer = format!("Bearer {}", token.secret()).parse();
        let headers = request.headers_mut();
        headers.insert(
            header::AUTHORIZATION,
            bearer.context("the token holds a control character").bad_input()?,
        );
        headers.insert(header::CONTENT_TYPE, header::HeaderValue::from_static("application/json"));
        let keys: Map<_, _> = keys.into_iter().map(|(key, value)| (key, Value::String(value))).collect();
        *request.method_mut() = Method::POST;
        *request.body_mut() = Value::Object(keys).to_string().into();
    }
    let response = fetch(&api, request, CTL_DEADLINE)
        .with_context(|| format!("no run answers at {api}; start one with `dot16 run --listen {api}`"))
        .broken()?;
    let body = String::from_utf8_lossy(response.body());
    if response.status().is_success() {
        return terminal::print(&body);
    }
    let answer: Value = serde_json::from_str(&body).unwrap_or_default();
    let error = Err(anyhow!("{}", answer["error"].as_str().unwrap_or(body.trim())));
    if response.status().is_client_error() { error.bad_input() } else { error.broken() }
}

/// Fails with status 1, which is what Docker takes for unhealthy.
pub fn health(HealthArgs { address }: HealthArgs) -> Result<(), Failure> {
    let mut request = Request::new(Bytes::new());
    *request.uri_mut() = "/healthz".parse().broken()?;
    let problem = match fetch(&address, request, HEALTH_DEADLINE) {
        Ok(response) if response.status().is_success() => return terminal::print("ok"),
        Ok(response) => response.status().to_string(),
        Err(error) => error.to_string(),
    };
    terminal::note(&format!("{address} is not healthy: {problem}"));
    Err(Failure::Check)
}

fn fetch(address: &str, request: Request<Bytes>, deadline: Duration) -> anyhow::Result<Response<Bytes>> {
    actix::System::new()
        .block_on(async { Ok(tokio::time::timeout(deadline, http::fetch(address, request)).await??) })
}
