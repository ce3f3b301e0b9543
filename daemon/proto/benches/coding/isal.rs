//! Intel's ISA-L, loaded at run time so that nothing else needs it installed.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_int, c_void};
use std::mem::transmute;

type InitTables = unsafe extern "C" fn(c_int, c_int, *const u8, *mut u8);
type EncodeData = unsafe extern "C" fn(c_int, c_int, c_int, *const u8, *const *const u8, *const *mut u8);

/// `ec_init_tables` expands each coefficient to this many bytes.
const TABLE: usize = 32;

pub struct Isal {
    init_tables: InitTables,
    encode_data: EncodeData,
}

impl Isal {
    pub fn load() -> Option<Self> {
        // SAFETY: the name is a C string, and the library's initialisers have no preconditions.
        let library = unsafe { libc::dlopen(c"libisal.so.2".as_ptr(), libc::RTLD_NOW) };
        if library.is_null() {
            return None;
        }
        // SAFETY: the handle is open, and is never closed.
        let find = |name: &CStr| unsafe { libc::dlsym(library, name.as_ptr()) };
        // SAFETY: these are the signatures in isa-l/erasure_code.h, and a null pointer becomes `None`.
        unsafe {
            Some(Self {
                init_tables: transmute::<*mut c_void, Option<InitTables>>(find(c"ec_init_tables"))?,
                encode_data: transmute::<*mut c_void, Option<EncodeData>>(find(c"ec_encode_data"))?,
            })
        }
    }

    /// The version, from the name of the file that was loaded: libisal.so.2.0.30 is 2.30.
    pub fn version() -> Option<String> {
        let maps = std::fs::read_to_string("/proc/self/maps").ok()?;
        maps.lines().find_map(|line| Some(format!("2.{}", line.split_once("libisal.so.2.0.")?.1)))
    }

    /// Prepares `coefficients`, a row for each repair, for [`Self::encode`].
    pub fn expand<const SPAN: usize>(&self, coefficients: &[[u8; SPAN]], tables: &mut Vec<u8>) {
        let rows = coefficients.len();
        tables.resize(rows * SPAN * TABLE, 0);
        // SAFETY: it reads `rows * SPAN` coefficients and writes a table for each.
        unsafe {
            (self.init_tables)(
                SPAN as c_int,
                rows as c_int,
                coefficients.as_ptr().cast(),
                tables.as_mut_ptr(),
            )
        }
    }

    pub fn encode<const LEN: usize, const SPAN: usize, const ROWS: usize>(
        &self,
        tables: &[u8],
        sources: &[&[u8; LEN]; SPAN],
        repairs: &mut [[u8; LEN]; ROWS],
    ) {
        assert_eq!(tables.len(), ROWS * SPAN * TABLE);
        let repairs = repairs.each_mut().map(|repair| repair.as_mut_ptr());
        let (len, span, rows) = (LEN as c_int, SPAN as c_int, ROWS as c_int);
        // SAFETY: the types and the assertion give every array the size passed for it, and a reference to
        // an array is laid out as a pointer to its first byte.
        unsafe {
            (self.encode_data)(len, span, rows, tables.as_ptr(), sources.as_ptr().cast(), repairs.as_ptr())
        }
    }
}
