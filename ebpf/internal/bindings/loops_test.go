package bindings

import (
	"testing"

	"github.com/cilium/ebpf/asm"
)

// loopFinder walks a program's control flow depth first, as the verifier does.
type loopFinder struct {
	program map[int]asm.Instruction // by offset
	onPath  map[int]bool            // of the instructions that were seen
	// fallenInto are the instructions that close a loop without being jumped to.
	fallenInto []int
}

func (l *loopFinder) walk(at int, byJump bool) {
	if onPath, seen := l.onPath[at]; seen {
		if onPath && !byJump {
			l.fallenInto = append(l.fallenInto, at)
		}
		return
	}

	instruction := l.program[at]
	op := instruction.OpCode.JumpOp()
	next := at + int(instruction.Size()/asm.InstructionSize)
	jumps := op != asm.InvalidJumpOp && op != asm.Call && op != asm.Exit

	l.onPath[at] = true
	if op != asm.Exit && op != asm.Ja {
		l.walk(next, jumps)
	}
	if jumps {
		l.walk(next+int(instruction.Offset), true)
	}
	l.onPath[at] = false
}

// Linux 6.1 refuses a loop that is closed by anything but a jump. Newer kernels, such as the tests' own, do not mind.
func TestEveryLoopIsClosedByAJump(t *testing.T) {
	finder := loopFinder{program: map[int]asm.Instruction{}, onPath: map[int]bool{}}
	var functions []int
	each := compiled(t).Programs["tollgate"].Instructions.Iterate()
	for each.Next() {
		finder.program[int(each.Offset)] = *each.Ins
		if each.Ins.Symbol() != "" {
			functions = append(functions, int(each.Offset))
		}
	}

	for _, start := range functions {
		finder.walk(start, true)
	}
	for _, at := range finder.fallenInto {
		t.Errorf("instruction %d closes a loop by falling into it", at)
	}
}
