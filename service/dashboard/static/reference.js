// Swagger UI would otherwise ask a public validator for a badge.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", deepLinking: true, validatorUrl: null });
