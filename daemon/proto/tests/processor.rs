//! The kernels and the cipher are the fastest that the processor can run.

use ctcp_proto::coding::Kernel;
use ctcp_proto::crypto::{Aead, Cipher};

fn kernels() -> Vec<&'static str> {
    Kernel::supported().map(Kernel::name).collect()
}

/// `make test-arm` shows what this prints.
#[test]
#[allow(clippy::disallowed_macros)]
fn the_portable_kernel_is_the_last_resort() {
    let (arch, kernels) = (std::env::consts::ARCH, kernels());
    println!("Kernels tested on {arch}: {}. Cipher chosen: {:?}.", kernels.join(", "), Aead::fastest());
    assert_eq!(kernels.last(), Some(&"portable"));
    assert_eq!(kernels[0], Kernel::best().name());
}

#[test]
fn gcm_is_the_fastest_released_cipher_wherever_aes_is_fast() {
    assert_eq!(Cipher::fastest() == Cipher::Aes256Gcm, Aead::fastest() != Aead::ChaCha20Poly1305);
}

#[test]
#[cfg(all(target_arch = "aarch64", target_os = "linux"))]
#[allow(unsafe_code)]
fn arm_uses_neon_and_aes_where_linux_reports_them() {
    // SAFETY: the call takes a number and returns one.
    let reported = unsafe { libc::getauxval(libc::AT_HWCAP) };
    let has = |wanted| reported & wanted == wanted;
    assert_eq!(kernels()[0] == "neon", has(libc::HWCAP_ASIMD));
    assert_eq!(Cipher::fastest() == Cipher::Aes256Gcm, has(libc::HWCAP_AES | libc::HWCAP_PMULL));
    assert_eq!(Aead::fastest() == Aead::Aegis256, has(libc::HWCAP_AES | libc::HWCAP_PMULL));
}
