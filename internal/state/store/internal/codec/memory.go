package codec

import "unsafe"

// wordSize is the size of a pointer and of a length. The codec is for 64-bit machines.
const wordSize = 8

// sliceHeader is any slice.
type sliceHeader struct {
	data     unsafe.Pointer
	len, cap int
}

func loadUint(at unsafe.Pointer, size uintptr) uint64 {
	switch size {
	case 8:
		return *(*uint64)(at)
	case 4:
		return uint64(*(*uint32)(at))
	case 2:
		return uint64(*(*uint16)(at))
	}
	return uint64(*(*uint8)(at))
}

func storeUint(at unsafe.Pointer, size uintptr, n uint64) {
	switch size {
	case 8:
		*(*uint64)(at) = n
	case 4:
		*(*uint32)(at) = uint32(n)
	case 2:
		*(*uint16)(at) = uint16(n)
	default:
		*(*uint8)(at) = uint8(n)
	}
}

// isZeroWords reports whether a value is made of whole, aligned words that are all zero.
func isZeroWords(at unsafe.Pointer, size uintptr) bool {
	if (size|uintptr(at))%wordSize != 0 {
		return false
	}
	for _, word := range unsafe.Slice((*uint64)(at), size/wordSize) {
		if word != 0 {
			return false
		}
	}
	return true
}
