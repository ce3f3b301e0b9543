//! Configuration files, control requests and the state file.

use std::path::Path;

use ctcpd::config::{Document, KeyPolicy, Pattern};
use ctcpd::control::Request;
use ctcpd::linux::parsers::Ledger;
use ctcpd::protocol::{Mode, Setting};
use jiff::civil::date;

const CONFIG: &str = include_str!("../../fixtures/config-0.1.toml");
/// The private key in it, less its padding.
const SECRET: &str = "dwdtCnMYpX08FsFyUbJmRd9ML4frwJkqsXf7pR25LCo";

pub fn config(input: &[u8]) {
    // `private_key_file`, however it is encoded or escaped, would have the fuzzer open any path.
    let ascii: String =
        input.iter().filter(|byte| byte.is_ascii_graphic()).map(|byte| char::from(*byte)).collect();
    if ["key_file", "\\u", "\\U", "\\x"].iter().any(|word| ascii.contains(word)) {
        return;
    }
    let check = |message: &str| {
        assert!(!message.contains(SECRET), "a message shows the private key: {message}");
        assert!(!message.contains(|c: char| c.is_control() && c != '\n'), "raw control bytes in {message:?}");
    };
    let mut document = match Document::from_reader(Path::new("/etc/ctcp/fuzz.toml"), input) {
        Ok(document) => document,
        Err(error) => return check(&error.to_string()),
    };
    let config = match document.parse(KeyPolicy::Required) {
        Ok(config) => config,
        Err(error) => return check(&error.to_string()),
    };
    config.warnings.iter().for_each(|warning| check(warning));
    config.uplinks.iter().for_each(|uplink| _ = uplink.interface.matches("wwan0"));
    if document.remove_peer(0).is_ok() && document.to_bytes().is_ok() {
        assert_eq!(document.parse(KeyPolicy::Required).unwrap().peers.len(), config.peers.len() - 1);
    }
}

pub fn configs() -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}", CONFIG.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let least = format!("[interface]\naddress = '10.0.0.1/24'\nprivate_key = '{SECRET}='\n");
    vec![CONFIG.into(), windows.into(), utf16, least.into()]
}

pub fn control(input: &[u8]) {
    let request = match Request::from_line(input) {
        Ok(request) => request,
        Err(response) => {
            return assert_eq!(response.to_line().iter().filter(|byte| **byte == b'\n').count(), 1);
        }
    };
    assert_eq!(serde_json::from_slice::<Request>(&request.to_line()).unwrap(), request);
    match request {
        Request::Set { knob, value, .. } => match Setting::parse(&knob, &value) {
            Ok(setting) => assert_eq!(Setting::parse(&knob, &setting.to_string()), Ok(setting)),
            Err(error) => assert!(!error.to_string().contains(char::is_control)),
        },
        Request::UplinkAdd { interface, .. } => {
            _ = interface.parse().map(|pattern: Pattern| pattern.matches("wwan0"))
        }
        _ => {}
    }
}

pub fn requests() -> Vec<Vec<u8>> {
    let set = |knob: &str, value: &str| Request::Set { knob: knob.into(), value: value.into(), peer: None };
    let requests = [
        Request::Status { peer: Some("laptop".into()) },
        set("factor", "1.25"),
        set("profile", "ctcp"),
        Request::UplinkAdd { interface: "w*n?".into(), mode: Mode::Backup },
        Request::Reload,
    ];
    requests.iter().map(Request::to_line).collect()
}

/// The first byte is the day of the month on which counts start again.
pub fn state(input: &[u8]) {
    let Some((reset_day, text)) = input.split_first() else { return };
    let Ok(mut ledger) = serde_json::from_slice::<Ledger>(text) else { return };
    for today in [date(2027, 2, 28), date(1970, 1, 1), date(2027, 3, 31), date(9999, 12, 31)] {
        ledger.uplinks.values_mut().for_each(|record| record.turn_to(today, 1 + reset_day % 31));
        assert_eq!(serde_json::from_str::<Ledger>(&serde_json::to_string(&ledger).unwrap()).unwrap(), ledger);
    }
}

pub fn states() -> Vec<Vec<u8>> {
    let record = r#"{"bytes":1234,"day":"2027-06-20","previous":{"bytes":99,"day":"2027-01-31"}}"#;
    vec![format!(r#"x{{"version":1,"uplinks":{{"wwan0":{record}}}}}"#).into()]
}
