// Package baseline is the XDP programs that time the gateway's, and their generated bindings.
package baseline

//go:generate go tool bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel -output-stem baseline B c/baseline.c -- -mcpu=v3 -Wall -Werror -I../../../ebpf/c -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
