package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	alice = "001010000000001"
	// testTimeout bounds every wait. A test that passes comes nowhere near it.
	testTimeout = time.Minute
)

// TestMain keeps the commands from reaching a process that the user's environment names.
func TestMain(m *testing.M) {
	for _, name := range []string{"TOLLGATE_ADMIN", "TOLLGATE_TOKEN", "TOLLGATE_PROFILE_DIR"} {
		_ = os.Unsetenv(name)
	}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func waitFor(t *testing.T, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(testTimeout)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatal("timed out waiting for", what)
		}
		time.Sleep(2 * time.Millisecond)
	}
}

func execute(ctx context.Context, line string, stdout, stderr io.Writer) error {
	root := rootCommand()
	root.SetArgs(strings.Fields(line))
	root.SetOut(stdout)
	root.SetErr(stderr)
	return root.ExecuteContext(ctx)
}

// output runs a command. It returns what that has printed and any error, with runs of white space as one space.
func output(t *testing.T, line string) string {
	var text strings.Builder
	if err := execute(t.Context(), line, &text, &text); err != nil {
		fmt.Fprint(&text, "error: ", err)
	}
	return strings.Join(strings.Fields(text.String()), " ")
}

func expect(t *testing.T, line, want string) {
	t.Helper()
	got := output(t, line)
	failedAsWanted := strings.Contains(got, "error: ") == strings.Contains(want, "error: ")
	if !strings.Contains(got, want) || !failedAsWanted {
		t.Errorf("tollgate %s\ngot  %s\nwant %s", line, got, want)
	}
}

// background runs a command until stop is called or the test ends. The command must not fail.
func background(t *testing.T, line string, stdout, stderr io.Writer) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := execute(ctx, line, stdout, stderr); err != nil {
			t.Errorf("tollgate %s: %v", line, err)
		}
	})

	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// configure writes a configuration, and returns the flag that names it.
func configure(t *testing.T, sections string) string {
	t.Helper()
	dir := t.TempDir()
	text := fmt.Sprintf(`node: {host: ocs.example.org, state_dir: %s/state, disk_reserve: 1MiB}
log: {level: error}
admin: {listen: "127.0.0.1:0"}
%s`, dir, sections)

	path := filepath.Join(dir, "tollgate.yaml")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return " -c " + path
}

// run starts a process, and returns the flag that names its configuration.
func run(t *testing.T, sections string) string {
	t.Helper()
	c := configure(t, sections)
	background(t, "run"+c, io.Discard, io.Discard)
	waitFor(t, "the process", func() bool { return strings.Contains(output(t, "status"+c), "state active") })
	return c
}

func TestCommandsAgainstAnOCS(t *testing.T) {
	c := run(t, "ocs: {default_balance: 1MB}")
	archive := filepath.Join(t.TempDir(), "archive")

	expect(t, "status"+c, "peers 0 of 0 up ocs sessions 0")
	expect(t, "peers --json"+c, "[]")
	expect(t, "doctor"+c, "process ok it is active")

	for range 2 {
		expect(t, "balance topup "+alice+" 500kB --reference once"+c, "RESERVED 1 1500000 0 1500000 0")
	}
	expect(t, "balance topup "+alice+" 1MB --rating-group 7 --json"+c, `{"rating_group":7,"credit_octets":2000000,`)
	expect(t, "balance show "+alice+c, "1 1500000 0 1500000 0 7 2000000")
	expect(t, "balance show 12"+c, `error: "12" is not an IMSI`)
	expect(t, "balance topup "+alice+" much"+c, `error: "much"`)

	expect(t, "sessions list"+c, "error: this process has no gateway")
	expect(t, "bindings"+c, "error: this process has no routing agent")
	expect(t, "drain"+c, "error: the configuration has no gateway")
	expect(t, "switchover"+c, "error: the configuration has no store section")

	expect(t, "store export "+archive+c, "exported ")
	expect(t, "store import "+archive+configure(t, "ocs: {}"), "imported ")
}

func TestAFailedCheckIsPrintedAndFailsTheDoctor(t *testing.T) {
	c := configure(t, "ocs: {}\ndiameter: {peers: [{host: pgw.example.org, address: '127.0.0.1:0'}]}")
	expect(t, "doctor"+c, "correct its address in diameter.peers error: some checks have failed")
}

func TestCommandsThatNeedNoProcess(t *testing.T) {
	c := configure(t, "ocs: {}\npcrf: {}")
	expect(t, "config check"+c, "is good, and runs: ocs, pcrf")
	expect(t, "config check --json"+c, `"roles":["ocs","pcrf"]}`)
	expect(t, "config show"+c, "realm: example.org")
	expect(t, "config chekc", `error: unknown command "chekc"`)
	expect(t, "version --json", `"platform":"linux/`)
	expect(t, "man", `.SS \&tollgate store import FILE`)
	expect(t, "man", `\fB\&\-\-duration\fR \fIduration\fR \&how long, unless it is interrupted (default 1h0m0s)`)
	expect(t, "cdr settle --csv "+t.TempDir(), ",")
}

func TestSessionCommandsMakeTheirRequests(t *testing.T) {
	requests := make(chan string, 10)
	gateway := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests <- r.Method + " " + strings.TrimPrefix(r.RequestURI, "/api/v1")
		page := `{"items": [{"id": "1f"}]}`
		if r.FormValue("limit") == "1" {
			page = `{"items": [{"id": "1f"}], "next": "2"}`
		}
		_, _ = io.WriteString(w, page)
	}))
	defer gateway.Close()
	admin := " --admin " + gateway.URL

	for line, want := range map[string]string{
		"sessions list 1555 --limit 7": "GET /sessions?after=&limit=7&q=1555",
		"sessions show 1555":           "GET /sessions/1f?",
		"sessions end 1555":            "DELETE /sessions/1f?",
		"explain " + alice:             "GET /subscribers/" + alice + "/explanation?",

		"explain " + alice + " --remote 192.0.2.9 --handset-port 7": "/explanation?handset_port=7&remote=192.0.2.9",
	} {
		expect(t, line+admin, "")
		var last string
		for len(requests) > 0 {
			last = <-requests
		}
		if !strings.HasSuffix(last, want) {
			t.Errorf("%s\ngot  %s\nwant %s", line, last, want)
		}
	}

	expect(t, "sessions list --limit 1"+admin, "There are more")
	expect(t, "explain "+alice+" --port 53"+admin, "error: give the flow's far end with --remote")
}
