package api

import (
	"encoding/json"
	"net/http"
	"path"
	"strings"
	"testing"
)

func TestSessionsOfSeveralSubscribersAreEndedOnlyOnRequest(t *testing.T) {
	found := map[string][]Summary{
		"one":    {{ID: "a", IMSI: "001010000000001"}, {ID: "b", IMSI: "001010000000001"}},
		"shared": {{ID: "a", IMSI: "001010000000001"}, {ID: "c", IMSI: "001010000000002"}},
	}
	deleted := make(chan string, 2)
	client := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodDelete {
			deleted <- path.Base(r.URL.Path)
		}
		_ = json.NewEncoder(w).Encode(Page[Summary]{Items: found[r.FormValue("q")]})
	})

	for _, test := range []struct {
		search, wantEnded, wantErr string
		all                        bool
	}{
		{search: "one", wantEnded: "ab"},
		{search: "shared", wantErr: "or add --all"},
		{search: "shared", all: true, wantEnded: "ac"},
		{search: "nobody", wantErr: "nobody has no session"},
		{search: " ", all: true, wantErr: "give an IMSI"},
	} {
		_, err := client.EndSessions(t.Context(), test.search, test.all)
		if (err != nil) != (test.wantErr != "") {
			t.Errorf("%+v: %v", test, err)
		} else if err != nil && !strings.Contains(err.Error(), test.wantErr) {
			t.Errorf("%+v: %v", test, err)
		}

		ended := ""
		for len(deleted) > 0 {
			ended += <-deleted
		}
		if ended != test.wantEnded {
			t.Errorf("%+v: ended %q", test, ended)
		}
	}
}

func TestOnlyAnIMSIGoesIntoAPath(t *testing.T) {
	if got, _ := SubscriberPath("001010000000001", "trace"); got != "/subscribers/001010000000001/trace" {
		t.Error(got)
	}
	if got, err := SubscriberPath("../status", "trace"); err == nil {
		t.Error(got)
	}
}
