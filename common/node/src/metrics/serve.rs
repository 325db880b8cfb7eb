//! The routes of every process but the orchestrator.

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};

use super::Sheet;
use crate::http::{self, Response, Server, StatusCode};

/// Where a route asks for a scrape.
type Scraper = mpsc::Sender<oneshot::Sender<Response>>;

/// Serves `/metrics` and `/healthz` in the background. It needs a `LocalSet`, such as an actix system's.
pub fn serve(listener: TcpListener, scrape: impl AsyncFn() -> Sheet + 'static) {
    // Routes must be `Send`, and what `scrape` reads belongs to this thread.
    let (scraper, mut requests): (Scraper, _) = mpsc::channel(1);
    tokio::task::spawn_local(async move {
        while let Some(asker) = requests.recv().await {
            let _ = asker.send(scrape().await.response());
        }
    });
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || http::text(StatusCode::OK, "ok")))
        .method_not_allowed_fallback(no_route)
        .fallback(no_route);
    Server::start(listener, routes.with_state(scraper));
}

async fn metrics(State(scraper): State<Scraper>) -> Response {
    let (asker, answer) = oneshot::channel();
    let _ = scraper.send(asker).await;
    answer.await.unwrap_or_else(|_| http::text(StatusCode::INTERNAL_SERVER_ERROR, "the scrape has failed"))
}

async fn no_route() -> Response {
    http::text(StatusCode::NOT_FOUND, "this process serves GET /metrics and GET /healthz")
}
