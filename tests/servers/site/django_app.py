"""A Django site with the manual's settings."""

import uuid

import django_settings
import worker
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.cache import cache
from django.core.wsgi import get_wsgi_application
from django.http import JsonResponse
from django.urls import path
from django.views.decorators.cache import cache_page

django_settings.CACHES["default"]["LOCATION"] = "cache"
settings.configure(
    CACHES=django_settings.CACHES,
    SESSION_ENGINE="django.contrib.sessions.backends.cache",
    SECRET_KEY="for the tests",
    ALLOWED_HOSTS=["localhost"],
    ROOT_URLCONF=__name__,
    MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware"],
)


@cache_page(600)
def page(request):
    return JsonResponse({"made": uuid.uuid4().hex})


def session(request):
    request.session["visits"] = request.session.get("visits", 0) + 1
    request.session.save()
    return JsonResponse({"visits": request.session["visits"], "key": request.session.session_key})


def count(request):
    return JsonResponse({"is_first": cache.add("n", 0, None), "n": cache.incr("n")})


async def count_async(request):
    return JsonResponse({"is_first": await cache.aadd("n", 0, None), "n": await cache.aincr("n")})


urlpatterns = [path(view.__name__, view) for view in (page, session, count, count_async)]
urlpatterns.append(path("worker", lambda request: JsonResponse(worker.describe())))
wsgi, asgi = get_wsgi_application(), get_asgi_application()
cache.set("imported", True)  # So that preloaded workers inherit an open store.
