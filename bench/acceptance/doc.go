// Package acceptance tests the real binary across network namespaces, over real sockets.
//
// The tests need root, so the build tag noroot leaves them all out. With the tag upgrade there is one more, which takes
// the previous release's binary from the flag -previous. Start reading at testbed, in testbed_test.go.
package acceptance
