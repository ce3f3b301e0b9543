//! `genkey` and `pubkey`.

use std::io::{self, IsTerminal};

use ctcp_api::config::read_text;
use ctcp_proto::crypto::PrivateKey;
use ring::rand::{SecureRandom, SystemRandom};
use serde_json::json;

use crate::failure::{Failure, Outcome};
use crate::view::Console;

pub fn random<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| io::Error::other("the kernel gives no random numbers"))?;
    Ok(bytes)
}

pub fn new_key() -> Outcome<PrivateKey> {
    random().map(PrivateKey::from_bytes).map_err(Failure::new)
}

pub fn genkey(console: &Console) -> Outcome {
    let key = new_key()?;
    let pair = json!({ "private_key": key.to_base64(), "public_key": key.public().to_base64() });
    console.show(&pair, || vec![key.to_base64().into()])
}

pub fn pubkey(console: &Console) -> Outcome {
    if io::stdin().is_terminal() {
        return Err(Failure::new("pubkey reads a private key from standard input: ctcpctl pubkey < FILE"));
    }
    let refuse = |cause: String| Failure::new(format!("standard input is not a private key, {cause}"));
    let text = read_text(io::stdin()).map_err(|error| refuse(error.to_string()))?;
    let public = text.parse::<PrivateKey>().map_err(|error| refuse(error.to_string()))?.public().to_base64();
    console.show(&json!({ "public_key": public }), || vec![public.as_str().into()])
}
