package admin

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"testing"
)

var update = flag.Bool("update", false, "write docs/openapi.json")

func TestTheOpenAPIFileIsCurrent(t *testing.T) {
	const path = "../../../docs/openapi.json"
	want, err := json.MarshalIndent(New(new(fakeProcess), nil).api.OpenAPI(), "", " ")
	if err != nil {
		t.Fatal(err)
	}
	if *update {
		if err := os.WriteFile(path, want, 0o644); err != nil {
			t.Fatal(err)
		}
	}

	if got, err := os.ReadFile(path); !bytes.Equal(got, want) {
		t.Errorf("run go test ./internal/node/admin -update (%v)", err)
	}
}
