fn main() {
    // These folders are built into the binary, and cargo would not notice a new file in them.
    println!("cargo::rerun-if-changed=rigs");
    println!("cargo::rerun-if-changed=protocols");
}
