package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
)

// The console loads only its own files, and no page may frame it.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// guard keeps out the pages of other origins, and whoever lacks the token if there is one.
func guard(token string, next http.Handler) http.Handler {
	wanted := sha256.Sum256([]byte("Bearer " + token))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Content-Security-Policy": contentPolicy, "X-Content-Type-Options": "nosniff", "Cross-Origin-Resource-Policy": "same-origin",
			"Referrer-Policy": "no-referrer", "Cache-Control": "no-store",
		} {
			w.Header().Set(name, value)
		}
		// These tell nothing of subscribers. The console asks for the token itself.
		open := r.URL.Path == readyPath || r.URL.Path == "/" || strings.HasPrefix(r.URL.Path, "/console/")
		switch given := sha256.Sum256([]byte(r.Header.Get("Authorization"))); {
		case open:
			next.ServeHTTP(w, r)
		case token == "" && !config.IsLoopback(r.Host): // a name that somebody has pointed at the loopback
			problem(w, http.StatusForbidden, "without admin.token, use localhost or a loopback address as the host")
		case isForeign(r):
			problem(w, http.StatusForbidden, "a page from another origin cannot use this port")
		case token != "" && subtle.ConstantTimeCompare(given[:], wanted[:]) != 1:
			w.Header().Set("WWW-Authenticate", "Bearer")
			problem(w, http.StatusUnauthorized, "give admin.token as a bearer token")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// isForeign reports whether a browser has made the request for a page that is not ours. Reads are refused too.
func isForeign(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin, err := url.Parse(r.Header.Get("Origin"))
	return r.Header.Get("Origin") != "" && (err != nil || origin.Host != r.Host)
}

// problem answers in the form that the API's own errors have (RFC 9457).
func problem(w http.ResponseWriter, status int, detail string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(huma.NewError(status, detail))
}
