//! The calls into an FMU's library, as the C headers of FMI 2.0 and 3.0 declare them.
//!
//! Every `unsafe` block rests on the FMU keeping to its standard. Nothing can check that: it is native code,
//! and runs with all of alio's rights.
#![expect(unsafe_code, reason = "an FMU is a C library")]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::path::Path;
use std::ptr::null;
use std::sync::{Mutex, PoisonError};

use libloading::Library;

use super::archive::Unpacked;
use super::description::{Description, Variable, Version};
use crate::source::text::printable;

type Handle = *mut c_void;
type FmiString = *const c_char;
type FmiStatus = c_int;
/// Any of the library's functions, until it is called as what it is.
type RawFunction = unsafe extern "C" fn();

const WARNING: FmiStatus = 1;
const DISCARD: FmiStatus = 2;
const FATAL: FmiStatus = 4;

unsafe extern "C" {
    fn calloc(count: usize, size: usize) -> *mut c_void;
    fn free(memory: *mut c_void);
}

/// The last thing that an FMU has complained of.
type Complaint = Mutex<String>;

#[repr(C)]
struct Callbacks {
    logger: extern "C" fn(*const Complaint, FmiString, FmiStatus, FmiString, FmiString),
    allocate: unsafe extern "C" fn(usize, usize) -> *mut c_void,
    free: unsafe extern "C" fn(*mut c_void),
    step_finished: *const c_void,
    environment: *const Complaint,
}

pub struct Instance {
    version: Version,
    handle: Handle,
    step: RawFunction,
    worst: FmiStatus,
    is_running: bool,
    // The FMU keeps pointers to these, and the library must be gone before its folder.
    callbacks: Box<Callbacks>,
    complaint: Box<Complaint>,
    library: Library,
    files: Unpacked,
}

// An instance may be used from any thread, one at a time, and every call takes `&mut self`.
unsafe impl Send for Instance {}
unsafe impl Sync for Instance {}

/// How a variable is read and written.
#[derive(Clone, Copy)]
pub struct VariableAccess {
    reference: u32,
    get: RawFunction,
    set: RawFunction,
    getter: fn(&mut Instance, &Self) -> (FmiStatus, f64),
    setter: fn(&mut Instance, &Self, f64) -> FmiStatus,
}

/// FMI 2 passes further arguments, for the `%` in the message. They are left unread.
extern "C" fn log_two(
    complaint: *const Complaint,
    _instance: FmiString,
    status: FmiStatus,
    category: FmiString,
    message: FmiString,
) {
    log_three(complaint, status, category, message);
}

extern "C" fn log_three(
    complaint: *const Complaint,
    status: FmiStatus,
    _category: FmiString,
    message: FmiString,
) {
    if let (Some(complaint), false, WARNING..) =
        (unsafe { complaint.as_ref() }, message.is_null(), status)
    {
        let message = unsafe { CStr::from_ptr(message) }.to_string_lossy();
        *complaint.lock().unwrap_or_else(PoisonError::into_inner) =
            message.chars().take(300).collect();
    }
}

/// Calls a [`RawFunction`] as one with these arguments and this result.
macro_rules! call {
    ($function:expr, ($($argument:expr => $type:ty),*) -> $result:ty) => {{
        let function = $function;
        unsafe { std::mem::transmute::<RawFunction, unsafe extern "C" fn($($type),*) -> $result>(function)($($argument),*) }
    }};
}

fn find(library: &Library, version: Version, name: &str) -> Result<RawFunction, String> {
    let name = format!("fmi{}{name}", if version == Version::Two { 2 } else { 3 });
    unsafe { library.get::<RawFunction>(name.as_bytes()) }
        .map(|symbol| *symbol)
        .map_err(|_| format!("its library has no function {name}"))
}

impl Instance {
    pub fn new(description: &Description, files: Unpacked) -> Result<Self, String> {
        let version = description.version;
        let library = unsafe { Library::new(&files.library) }.map_err(|error| {
            let cause =
                std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string);
            format!("its library cannot be loaded: {cause}")
        })?;
        let complaint = Box::<Complaint>::default();
        let mut instance = Self {
            version,
            handle: std::ptr::null_mut(),
            step: find(&library, version, "DoStep")?,
            worst: 0,
            is_running: false,
            callbacks: Box::new(Callbacks {
                logger: log_two,
                allocate: calloc,
                free,
                step_finished: null(),
                environment: &raw const *complaint,
            }),
            complaint,
            library,
            files,
        };
        instance.instantiate(description)?;
        Ok(instance)
    }

    fn find(&self, name: &str) -> Result<RawFunction, String> {
        find(&self.library, self.version, name)
    }

    fn instantiate(&mut self, description: &Description) -> Result<(), String> {
        const CO_SIMULATION: c_int = 1;
        let resources = match self.version {
            Version::Two => file_uri(&self.files.resources),
            Version::Three => format!(
                "{}{}",
                self.files.resources.display(),
                std::path::MAIN_SEPARATOR
            ),
        };
        let texts = [&description.identifier, &description.token, &resources]
            .map(|text| CString::new(text.as_str()).unwrap_or_default());
        let [name, token, resources] = texts.each_ref().map(|text| text.as_ptr());
        let (callbacks, complaint) = (&raw const *self.callbacks, &raw const *self.complaint);
        self.handle = match self.version {
            Version::Two => call!(self.find("Instantiate")?, (
                name => FmiString, CO_SIMULATION => c_int, token => FmiString, resources => FmiString, callbacks => *const Callbacks, 0 => c_int, 0 => c_int
            ) -> Handle),
            Version::Three => call!(self.find("InstantiateCoSimulation")?, (
                name => FmiString, token => FmiString, resources => FmiString, false => bool, false => bool, false => bool, false => bool,
                null() => *const u32, 0 => usize, complaint => *const Complaint,
                log_three => extern "C" fn(*const Complaint, FmiStatus, FmiString, FmiString), null() => *const c_void
            ) -> Handle),
        };
        self.check(if self.handle.is_null() { FATAL } else { 0 }, "starting it")
    }

    fn check(&mut self, status: FmiStatus, what: &str) -> Result<(), String> {
        if (0..=WARNING).contains(&status) {
            return Ok(());
        }
        self.worst = self.worst.max(status.clamp(WARNING + 1, FATAL));
        Err(
            match &**self
                .complaint
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
            {
                "" if status == DISCARD => {
                    format!("it could not finish {what}, or has come to its end")
                }
                "" => format!("{what} failed, with the FMI status {status}"),
                complaint => format!("{what} failed: {}", printable(complaint.trim())),
            },
        )
    }

    pub fn access(&self, variable: &Variable) -> Result<VariableAccess, String> {
        macro_rules! typed {
            ($name:expr, $type:ty, $from:expr) => {
                VariableAccess {
                    reference: variable.reference,
                    get: self.find(&format!("Get{}", $name))?,
                    set: self.find(&format!("Set{}", $name))?,
                    getter: |instance, access| {
                        let mut value = <$type>::default();
                        (
                            instance.transfer(
                                access.get,
                                access.reference,
                                (&raw mut value).cast(),
                            ),
                            value as f64,
                        )
                    },
                    setter: |instance, access, value| {
                        let mut value = $from(value) as $type;
                        instance.transfer(access.set, access.reference, (&raw mut value).cast())
                    },
                }
            };
        }
        use std::convert::identity;
        fn logic(value: f64) -> u8 {
            crate::signal::is_on(value).into()
        }
        Ok(match (variable.kind.as_str(), self.version) {
            (name @ ("Real" | "Float64"), _) => typed!(name, f64, identity),
            (name @ "Float32", _) => typed!(name, f32, identity),
            ("Integer" | "Enumeration", Version::Two) => typed!("Integer", c_int, libm::round),
            (name @ "Boolean", Version::Two) => typed!(name, c_int, logic),
            (name @ "Boolean", Version::Three) => typed!(name, u8, logic),
            (name @ "Int8", _) => typed!(name, i8, libm::round),
            (name @ "UInt8", _) => typed!(name, u8, libm::round),
            (name @ "Int16", _) => typed!(name, i16, libm::round),
            (name @ "UInt16", _) => typed!(name, u16, libm::round),
            (name @ "Int32", _) => typed!(name, i32, libm::round),
            (name @ "UInt32", _) => typed!(name, u32, libm::round),
            (name @ "UInt64", _) => typed!(name, u64, libm::round),
            ("Int64" | "Enumeration", _) => typed!("Int64", i64, libm::round),
            (name, _) => return Err(format!("`{}` is a {name}, and no number", variable.name)),
        })
    }

    /// `value` points to one of the type that `function` gets or sets.
    fn transfer(&mut self, function: RawFunction, reference: u32, value: *mut c_void) -> FmiStatus {
        let (handle, reference) = (self.handle, &raw const reference);
        match self.version {
            Version::Two => {
                call!(function, (handle => Handle, reference => *const u32, 1 => usize, value => *mut c_void) -> FmiStatus)
            }
            Version::Three => {
                call!(function, (handle => Handle, reference => *const u32, 1 => usize, value => *mut c_void, 1 => usize) -> FmiStatus)
            }
        }
    }

    pub fn get(&mut self, access: &VariableAccess) -> Result<f64, String> {
        let (status, value) = (access.getter)(self, access);
        self.check(status, "reading a variable").map(|()| value)
    }

    pub fn set(&mut self, access: &VariableAccess, value: f64) -> Result<(), String> {
        let status = (access.setter)(self, access, value);
        self.check(status, "setting a variable")
    }

    /// Its time starts at 0, and has no end.
    pub fn enter_initialisation(&mut self) -> Result<(), String> {
        let (handle, enter) = (self.handle, self.find("EnterInitializationMode")?);
        let status = match self.version {
            Version::Two => {
                let status = call!(self.find("SetupExperiment")?, (handle => Handle, 0 => c_int, 0.0 => f64, 0.0 => f64, 0 => c_int, 0.0 => f64) -> FmiStatus);
                self.check(status, "starting it")?;
                call!(enter, (handle => Handle) -> FmiStatus)
            }
            Version::Three => {
                call!(enter, (handle => Handle, false => bool, 0.0 => f64, 0.0 => f64, false => bool, 0.0 => f64) -> FmiStatus)
            }
        };
        self.check(status, "starting it")
    }

    pub fn exit_initialisation(&mut self) -> Result<(), String> {
        let handle = self.handle;
        let status = call!(self.find("ExitInitializationMode")?, (handle => Handle) -> FmiStatus);
        self.check(status, "starting it")?;
        self.is_running = true;
        Ok(())
    }

    pub fn step(&mut self, time: f64, h: f64) -> Result<(), String> {
        let (handle, mut flags, mut reached) = (self.handle, [0u8; 3], 0.0);
        let ([has_event, wants_to_end, is_early], reached) = (
            flags.each_mut().map(|flag| &raw mut *flag),
            &raw mut reached,
        );
        let status = match self.version {
            Version::Two => {
                call!(self.step, (handle => Handle, time => f64, h => f64, 1 => c_int) -> FmiStatus)
            }
            Version::Three => call!(self.step, (
                handle => Handle, time => f64, h => f64, true => bool,
                has_event => *mut u8, wants_to_end => *mut u8, is_early => *mut u8, reached => *mut f64
            ) -> FmiStatus),
        };
        self.check(status, "a step")?;
        if flags[1] == 0 {
            Ok(())
        } else {
            Err("it has ended its simulation".into())
        }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        let handle = self.handle;
        if let (true, 0, Ok(terminate)) = (self.is_running, self.worst, self.find("Terminate")) {
            call!(terminate, (handle => Handle) -> FmiStatus);
        }
        // After a fatal error, no function may be called at all.
        if let (false, ..FATAL, Ok(free)) =
            (handle.is_null(), self.worst, self.find("FreeInstance"))
        {
            call!(free, (handle => Handle) -> ());
        }
    }
}

fn file_uri(path: &Path) -> String {
    let path = path.to_string_lossy().replace('\\', "/");
    let escaped = |byte: u8| match byte {
        _ if byte.is_ascii_alphanumeric() || b"/:-._~".contains(&byte) => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    };
    format!(
        "file:///{}",
        path.trim_start_matches('/')
            .bytes()
            .map(escaped)
            .collect::<String>()
    )
}
