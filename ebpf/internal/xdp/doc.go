// Package xdp is the compiled XDP program and its generated bindings. The C is in c/.
package xdp

//go:generate go tool bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel -type layout -type direction -type state -type mode -type outcome -type verdict -type trait -type address -type prefix_pool -type credit_pool -type session -type details -type bucket -type terms -type bearer -type monitor -type address_pool -type network -type filter -type settings -output-stem gateway X ../../c/gateway.c -- -mcpu=v3 -Wall -Werror -Wno-address-of-packed-member -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
