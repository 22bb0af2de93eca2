package api

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
)

func serve(t *testing.T, handler http.HandlerFunc) *Client {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return &Client{HTTP: server.Client(), URL: server.URL}
}

func TestListFollowsPagesUpToItsLimit(t *testing.T) {
	const total = 2500
	client := serve(t, func(w http.ResponseWriter, r *http.Request) {
		first, _ := strconv.Atoi(r.FormValue("after"))
		limit, _ := strconv.Atoi(r.FormValue("limit"))
		if limit < 1 || limit > 1000 {
			t.Errorf("asked for %d items", limit)
		}

		var page Page[int]
		for i := first; i < min(first+limit, total); i++ {
			page.Items = append(page.Items, i)
		}
		if first+limit < total {
			page.Next = strconv.Itoa(first + limit)
		}
		_ = json.NewEncoder(w).Encode(page)
	})

	for limit, want := range map[int]string{
		0:    "2500 up to 2499, more false",
		1:    "1 up to 0, more true",
		1200: "1200 up to 1199, more true",
		2500: "2500 up to 2499, more false",
	} {
		items, more, err := List[int](t.Context(), client, "/numbers", "", limit)
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprintf("%d up to %d, more %v", len(items), items[len(items)-1], more); got != want {
			t.Errorf("limit %d: got %s, want %s", limit, got, want)
		}
	}
}

func TestARequestCarriesThePrefixAndTheToken(t *testing.T) {
	client := serve(t, func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(r.URL.Path + " " + r.Header.Get("Authorization"))
	})
	client.Token = "secret"

	got, err := Get[string](t.Context(), client, "/status", nil)
	if err != nil || got != "/api/v1/status Bearer secret" {
		t.Errorf("%q, %v", got, err)
	}
}

func TestAnErrorIsTheProblemsDetailOrElseTheStatus(t *testing.T) {
	for body, want := range map[string]string{
		`{"detail": "bad", "errors": [{"location": "query.limit", "message": "big"}]}`: "bad; query.limit: big",

		"<html>": "400 Bad Request",
	} {
		client := serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusBadRequest)
			_, _ = io.WriteString(w, body)
		})
		if _, _, err := List[int](t.Context(), client, "/numbers", "", 0); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAProcessThatDoesNotAnswerIsNamed(t *testing.T) {
	client := serve(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })

	_, err := Get[Status](t.Context(), client, "/status", nil)
	if err == nil || !strings.HasPrefix(err.Error(), "cannot reach Tollgate at "+client.URL) {
		t.Error(err)
	}
}
