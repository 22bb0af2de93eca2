// Package scenario plays call flows that are written as text, and fails a test if they play out otherwise.
//
// A scenario file is commands, each followed by the indented lines that it causes:
//
//	# What the file shows.
//	config ocs: {grant: 20kB}
//	attach 001010000000001
//	    pgw > ocs Gy CCR-I #0 [group 1 asks]
//	    ocs > pgw Gy CCA-I #0 [group 1 granted 20000]
//
// The test supplies the commands that drive its nodes. Every scenario also has these:
//
//	config YAML    is merged over the test's configuration, before anything starts
//	show AVP...    prints those AVPs too from here on, at any depth; with none, it stops
//	hide WORD...   leaves out the messages that have one of the words, such as Gx or a host; with none, it stops
//	lose NAME...   loses the next message of each name, such as Gy-CCA-T for "Gy CCA-T"
//
// With -rewrite, go test writes what happens into the files. Read the result against the specification:
// from then on it is what the test expects.
package scenario

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

var rewrite = flag.Bool("rewrite", false, "write what happens into the scenario files")

// indent begins each line that a command has caused.
const indent = "    "

// Commands maps the first word of a line to what it does with the other words.
type Commands map[string]func(arguments []string)

// Script is one scenario while it is played.
type Script struct {
	// Settle, if set, is called after each of the test's commands, to let its messages arrive.
	Settle func()

	t          *testing.T
	lines      []string // the file, less what its commands cause
	transcript strings.Builder
	shown      []string
	hidden     []string
	toLose     []string
	sessions   []diameter.SessionID // in the order of their first messages
}

// Play runs each .txt file of a directory as a subtest. Start makes the nodes for one file.
func Play(t *testing.T, directory string, start func(*testing.T, *Script) Commands) {
	files, err := filepath.Glob(filepath.Join(directory, "*.txt"))
	if err != nil || len(files) == 0 {
		t.Fatalf("there are no scenarios in %s", directory)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) { playFile(t, file, start) })
	}
}

func playFile(t *testing.T, file string, start func(*testing.T, *Script) Commands) {
	want, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}

	s := newScript(t, string(want))
	got := s.play(start(t, s))

	if *rewrite {
		if err := os.WriteFile(file, []byte(got), 0o600); err != nil {
			t.Fatal(err)
		}
	} else if got != string(want) {
		t.Errorf("%s differs from line %d. It played as:\n%s", file, firstDifference(got, string(want)), got)
	}
}

func newScript(t *testing.T, text string) *Script {
	s := &Script{t: t, Settle: func() {}}
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(line, indent) {
			s.lines = append(s.lines, strings.TrimSuffix(line, "\n"))
		}
	}
	return s
}

// play runs the commands, and returns the file as it should be.
func (s *Script) play(commands Commands) string {
	s.transcript.Reset() // of what the nodes said as they started
	for _, line := range s.lines {
		s.transcript.WriteString(line + "\n")
		words := strings.Fields(line)
		if len(words) > 0 && !strings.HasPrefix(line, "#") {
			s.run(commands, words[0], words[1:])
		}
	}
	if len(s.toLose) > 0 {
		s.t.Errorf("%s was to be lost, and was never sent", s.toLose)
	}
	return s.transcript.String()
}

func (s *Script) run(commands Commands, name string, arguments []string) {
	switch name {
	case "config": // Config has read it
	case "show":
		s.shown = arguments
	case "hide":
		s.hidden = arguments
	case "lose":
		s.toLose = append(s.toLose, arguments...)
	default:
		command, known := commands[name]
		if !known {
			s.t.Fatalf("there is no command %q", name)
		}
		command(arguments)
		s.Settle()
	}
}

// firstDifference returns the number of the first line in which two texts differ.
func firstDifference(a, b string) int {
	same := 0
	for same < min(len(a), len(b)) && a[same] == b[same] {
		same++
	}
	return 1 + strings.Count(a[:same], "\n")
}

// Printf adds a line to what the present command has caused.
func (s *Script) Printf(format string, values ...any) {
	s.transcript.WriteString(indent + fmt.Sprintf(format, values...) + "\n")
}

// Message adds a message of any protocol, and reports whether it arrives.
func (s *Script) Message(from, to, name string, details ...string) (arrives bool) {
	words := append([]string{from, ">", to, name}, details...)
	lost := slices.Index(s.toLose, strings.ReplaceAll(name, " ", "-"))
	if lost >= 0 {
		s.toLose = slices.Delete(s.toLose, lost, lost+1)
		words = append(words, "(lost)")
	}
	if !s.hides(from, to, name) {
		s.Printf("%s", strings.Join(words, " "))
	}
	return lost < 0
}

func (s *Script) hides(from, to, name string) bool {
	words := append(strings.Fields(name), from, to)
	return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(s.hidden, word) })
}

// Config returns a YAML configuration with the file's config lines merged over it.
// Mappings are merged key by key, and any other value is replaced.
func (s *Script) Config(base string) []byte {
	merged := s.parseYAML(base)
	for _, line := range s.lines {
		if text, isConfig := strings.CutPrefix(line, "config "); isConfig {
			merge(merged, s.parseYAML(text))
		}
	}
	text, err := yaml.Marshal(merged)
	if err != nil {
		s.t.Fatal(err)
	}
	return text
}

type mapping = map[string]any

func (s *Script) parseYAML(text string) mapping {
	parsed := mapping{}
	if err := yaml.Unmarshal([]byte(text), &parsed); err != nil {
		s.t.Fatal(err)
	}
	return parsed
}

func merge(into, from mapping) {
	for key, value := range from {
		old, wasMapping := into[key].(mapping)
		update, isMapping := value.(mapping)
		if wasMapping && isMapping {
			merge(old, update)
		} else {
			into[key] = value
		}
	}
}
