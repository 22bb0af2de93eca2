package xdp

import (
	"testing"

	"github.com/cilium/ebpf/asm"
)

// Linux 6.1 refuses a loop that is closed by anything but a jump. Newer kernels, such as the tests' own, do not mind.
func TestEveryLoopIsClosedByAJump(t *testing.T) {
	spec, err := LoadX()
	if err != nil {
		t.Fatal(err)
	}
	program, onPath := map[int]asm.Instruction{}, map[int]bool{}
	var visit func(at int, byJump bool)
	visit = func(at int, byJump bool) {
		if open, seen := onPath[at]; seen {
			if open && !byJump {
				t.Errorf("instruction %d closes a loop by falling into it", at)
			}
			return
		}
		onPath[at] = true
		ins := program[at]
		op, next := ins.OpCode.JumpOp(), at+int(ins.Size()/asm.InstructionSize)
		jumps := op != asm.InvalidJumpOp && op != asm.Call && op != asm.Exit
		if op != asm.Exit && op != asm.Ja {
			visit(next, jumps)
		}
		if jumps {
			visit(next+int(ins.Offset), true)
		}
		onPath[at] = false
	}
	var functions []int
	for each := spec.Programs["tollgate"].Instructions.Iterate(); each.Next(); {
		if program[int(each.Offset)] = *each.Ins; each.Ins.Symbol() != "" {
			functions = append(functions, int(each.Offset))
		}
	}
	for _, at := range functions {
		visit(at, true)
	}
}
